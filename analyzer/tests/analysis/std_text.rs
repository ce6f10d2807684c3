//! Reading STD text.

use unravel_analyzer::std_text::import;
use unravel_analyzer::{Finding, PassName, analyze};

/// The fork orders `early`, and nothing orders `größe`.
const SAMPLE: &str = "T0|w(early)|1\nT0|fork(151)|2\nT151|begin|3\nT151|r(early)|4\nT151|w(größe)|5\nT151|end|6\n\
                      T2|r(größe)|70000\nT0|join(T151)|8\nT0|w(early)|9\n";

fn findings(text: &[u8]) -> Vec<Finding> {
    analyze(&import(text).unwrap(), &[PassName::Races]).findings
}

fn error(text: &[u8]) -> String {
    import(text).err().expect("the text should be refused").to_string()
}

#[test]
fn names_and_locations_reach_the_finding() {
    let [finding] = &findings(SAMPLE.as_bytes())[..] else { panic!("expected one finding") };
    let accesses = &crate::script::conflict(finding).accesses;
    let places = accesses.each_ref().map(|it| format!("{} {}", it.thread.name, it.stack[0]));
    assert_eq!(
        (&*finding.subject, places),
        ("größe", ["T151 location 5".into(), "T2 location 70000".into()])
    );
}

#[test]
fn every_way_of_saving_the_text_reads_the_same() {
    let marked = format!("\u{FEFF}{SAMPLE}");
    let utf16 =
        |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect::<Vec<u8>>();
    let variants = [
        marked.clone().into_bytes(),
        SAMPLE.replace('\n', "\r\n").into_bytes(),
        SAMPLE.replace('\n', "\r").into_bytes(),
        SAMPLE.replace('\n', " \n\n").replace('|', " | ").trim_end().into(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(SAMPLE, u16::to_le_bytes),
        utf16(SAMPLE, u16::to_be_bytes),
    ];
    for (number, variant) in variants.iter().enumerate() {
        assert_eq!(findings(variant), findings(SAMPLE.as_bytes()), "variant {number}");
    }
}

#[test]
fn errors_give_the_line() {
    assert_eq!(error(b"T1|r(x)|1\r\n\r\nT1|r(x)"), "line 3: expected thread|op|location, found \"T1|r(x)\"");
    assert_eq!(error(b"T1|r(x)|here"), "line 1: the location \"here\" is not an integer");
    assert!(
        error(b"T1|r(x)|1\nT1|read(x)|2").starts_with("line 2: \"read(x)\" is not an op; the ops are r(x)")
    );
    assert!(error(b"T1|w(gr\xF6\xDFe)|1").starts_with("line 1: it is not UTF-8"));
    assert_eq!(error(&[b'x'; 100_000]), "line 1: it is longer than 4096 bytes");
    assert_eq!(error(b"\n"), "it holds no events");
}
