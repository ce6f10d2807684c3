//! Reads the text files that people write, however their editors saved them.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

/// A file that unravel acts on, so its encoding is not guessed. Lines end with `\n`.
pub fn read_unicode(path: &Path, most_mib: u64) -> Result<String> {
    let bytes = read(path, most_mib)?;
    let (text, _, is_malformed) = utf_16_of(&bytes).unwrap_or(UTF_8).decode(&bytes);
    let text = with_plain_line_ends(&text);
    if let Some(position) = text.find(|c| c == '\0' || is_malformed && c == char::REPLACEMENT_CHARACTER) {
        let line = text[..position].split('\n').count();
        bail!("{}, line {line}: it is not UTF-8 or UTF-16 text; save the file as UTF-8", path.display());
    }
    Ok(text)
}

/// A file that is only shown. If it is not Unicode it is in `legacy`, or else in what it looks like.
pub fn read_any(path: &Path, most_mib: u64, legacy: Option<&'static Encoding>) -> Result<String> {
    let bytes = read(path, most_mib)?;
    let guess = || {
        if is_mostly_utf_8(&bytes) {
            return UTF_8;
        }
        let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
        detector.feed(&bytes, true);
        detector.guess(None, Utf8Detection::Deny)
    };
    let unicode = utf_16_of(&bytes).or_else(|| str::from_utf8(&bytes).is_ok().then_some(UTF_8));
    // A byte-order mark overrules the encoding that is asked for.
    Ok(with_plain_line_ends(&unicode.or(legacy).unwrap_or_else(guess).decode(&bytes).0))
}

/// By its name on the web, or Java's.
pub fn named(name: &str) -> Result<&'static Encoding, String> {
    let on_the_web = match name.to_ascii_lowercase().replace("ms949", "euc-kr").replace("ms936", "gbk") {
        name if name.starts_with("iso8859_") => name.replace("iso8859_", "iso-8859-"),
        name => name.replace("euc_", "euc-"),
    };
    Encoding::for_label_no_replacement(on_the_web.as_bytes()).ok_or_else(|| {
        format!("there is no encoding `{name}`; some are ISO-8859-1, windows-1251, Shift_JIS, GBK and EUC-KR")
    })
}

fn read(path: &Path, most_mib: u64) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take((most_mib << 20) + 1).read_to_end(&mut bytes))
        .with_context(|| format!("cannot read {}", path.display()))?;
    ensure!(
        bytes.len() as u64 <= most_mib << 20,
        "cannot read {}: it is over {most_mib} MiB",
        path.display()
    );
    Ok(bytes)
}

/// These files begin with ASCII, so even with no byte-order mark a zero byte tells.
fn utf_16_of(bytes: &[u8]) -> Option<&'static Encoding> {
    match bytes {
        [1..=127, 0, ..] => Some(UTF_16LE),
        [0, 1..=127, ..] => Some(UTF_16BE),
        _ => None,
    }
}

/// As after a paste from another file. Text in a legacy encoding is seldom valid UTF-8 by chance.
fn is_mostly_utf_8(bytes: &[u8]) -> bool {
    let good = bytes.utf8_chunks().flat_map(|chunk| chunk.valid().chars()).filter(|c| !c.is_ascii());
    let bad = bytes.utf8_chunks().filter(|chunk| !chunk.invalid().is_empty());
    good.count() > 3 * bad.count()
}

fn with_plain_line_ends(text: &str) -> String {
    text.replace("\r\n", "\n").replace('\r', "\n")
}
