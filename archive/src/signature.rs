//! Recognises a jar's signature, and removes its traces from the manifest.

use crate::names::ends_with_ignoring_case;

/// The manifest less its per-entry digests, and less the sections that held nothing else.
pub(crate) fn without_digests(manifest: &[u8]) -> Vec<u8> {
    let lines = logical_lines(manifest);
    let mut sections = lines.split_inclusive(|line| is_blank(line));
    let mut kept = sections.next().unwrap_or_default().concat();
    for section in sections {
        let rest: Vec<&[u8]> = section.iter().copied().filter(|line| !is_digest(line)).collect();
        let says_more = rest.iter().any(|line| !is_blank(line) && !key(line).eq_ignore_ascii_case(b"Name"));
        if says_more || rest.len() == section.len() {
            kept.extend(rest.concat());
        }
    }
    kept
}

pub(crate) fn is_manifest(name: &[u8]) -> bool {
    name.eq_ignore_ascii_case(b"META-INF/MANIFEST.MF")
}

/// Whether this is a signature file. A jar without one is not signed.
pub(crate) fn is_signature_file(name: &[u8]) -> bool {
    name_in_meta_inf(name).is_some_and(|name| ends_with_ignoring_case(name, ".SF"))
}

/// Whether the JAR specification reserves this name for a signature file or a signature block.
pub(crate) fn is_part_of_signature(name: &[u8]) -> bool {
    name_in_meta_inf(name).is_some_and(|name| {
        [".SF", ".RSA", ".DSA", ".EC"].iter().any(|extension| ends_with_ignoring_case(name, extension))
            || name.get(..4).is_some_and(|start| start.eq_ignore_ascii_case(b"SIG-"))
    })
}

fn name_in_meta_inf(path: &[u8]) -> Option<&[u8]> {
    let (directory, name) = path.split_at_checked("META-INF/".len())?;
    (directory.eq_ignore_ascii_case(b"META-INF/") && !name.contains(&b'/')).then_some(name)
}

/// Each line with its ending (CR LF, LF or CR) and the lines that continue it, which start with a space.
fn logical_lines(manifest: &[u8]) -> Vec<&[u8]> {
    manifest
        .chunk_by(|&byte, &next| match byte {
            b'\r' => next == b'\n' || next == b' ',
            b'\n' => next == b' ',
            _ => true,
        })
        .collect()
}

fn is_blank(line: &[u8]) -> bool {
    matches!(line.first(), Some(b'\r' | b'\n'))
}

fn is_digest(line: &[u8]) -> bool {
    ends_with_ignoring_case(key(line), "-Digest") || key(line).eq_ignore_ascii_case(b"Digest-Algorithms")
}

fn key(line: &[u8]) -> &[u8] {
    line.split(|&byte| byte == b':').next().unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_per_entry_digests_go_whatever_the_line_ending() {
        let signed = "Manifest-Version: 1.0\nBuild-Digest: kept\n\n\
                      Name: p/Lo\n ng.class\nSHA-512-Digest: abc\n def\n\n\
                      Name: p/\nsha1-digest: abc\nSealed: true\n\n\
                      Name: bare\n\n\
                      Name: last\nDigest-Algorithms: MD5\nMD5-Digest: abc\n";
        let plain = "Manifest-Version: 1.0\nBuild-Digest: kept\n\nName: p/\nSealed: true\n\nName: bare\n\n";
        for ending in ["\n", "\r\n", "\r"] {
            let stripped = without_digests(signed.replace('\n', ending).as_bytes());
            assert_eq!(String::from_utf8(stripped).unwrap(), plain.replace('\n', ending));
        }
    }

    #[test]
    fn signatures_lie_directly_in_meta_inf() {
        for name in ["META-INF/A.SF", "meta-inf/a.rsa", "META-INF/A.EC", "META-INF/SIG-A.PGP"] {
            assert!(is_part_of_signature(name.as_bytes()), "{name}");
        }
        for name in ["META-INF/keys/a.rsa", "A.SF", "META-INF/MANIFEST.MF", "META-INF/"] {
            assert!(!is_part_of_signature(name.as_bytes()), "{name}");
        }
    }
}
