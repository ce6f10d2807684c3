//! Reading a user's models file.

use unravel_rewriter::models::{Models, Use};

const FILE: &str = "version 1\npackage com.acme # ours\nunsafe .Tally\n  writes bump \\\n    reset*\n";

#[test]
fn every_way_of_saving_the_file_reads_the_same() {
    let utf16 = |unit: fn(u16) -> [u8; 2]| format!("\u{FEFF}{FILE}").encode_utf16().flat_map(unit).collect();
    let files: [Vec<u8>; 6] = [
        FILE.into(),
        format!("\u{FEFF}{}", FILE.replace('\n', "\r\n")).into(),
        FILE.replace('\n', "\r").into(),
        [b"# caf\xE9\n", FILE.as_bytes()].concat(),
        utf16(u16::to_le_bytes),
        utf16(u16::to_be_bytes),
    ];
    for file in files {
        let mut models = Models::of_jdk();
        models.extend(&file).unwrap();
        let family = models.family("com.acme.Tally").unwrap();
        assert_eq!(
            [models.use_by(family, "resetAll"), models.use_by(family, "total")],
            [Use::Writes, Use::Reads]
        );
    }
}

#[test]
fn a_mistake_is_named_with_its_line() {
    let cases = [
        ("version 2", "line 1: this unravel reads version 1"),
        ("before go: lock this", "line 1: this line belongs under a `class` or `calls` line"),
        ("class a/B", "line 1: \"a/B\" is not a class name"),
        ("class A\n\n  before go", "line 3: expected an action"),
        ("class A\n  before go: send this", "line 2: \"this\" is not a kind of channel"),
        ("class A\n  before go: lock self", "line 2: \"self\" is not an operand"),
        ("class A\n  before go if true: lock this", "line 2: only an `after` rule has a result"),
        ("class A\n  after go: lock this unlock this", "line 2: did not expect \"unlock this\""),
        ("calls A\n  after go: lock this", "line 2: under `calls`, the receiver is `target`"),
        ("clas A", "line 1: cannot read \"clas A\""),
    ];
    for (file, message) in cases {
        let error = Models::of_jdk().extend(file.as_bytes()).unwrap_err().to_string();
        assert!(error.starts_with(message), "{error}");
    }
}
