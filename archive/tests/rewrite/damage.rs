//! Cut and damaged archives, and zip bombs.

use unravel_archive::limits::{MAX_CLASS_BYTES, MAX_NESTING};
use unravel_archive::{Damage, Error};
use zip::write::SimpleFileOptions;

use crate::support::*;

// Fields of a central header.
const CRC: usize = 16;
const PACKED_SIZE: usize = 20;
const SIZE: usize = 24;
const LOCAL_OFFSET: usize = 42;

/// Two classes, with a field in the central header of `B.class` overwritten.
fn with_field(field: usize, value: u32) -> Vec<u8> {
    let mut archive = deflated(&[("A.class", STUB), ("B.class", &STUB.repeat(1000))]);
    let header = positions(&archive, b"PK\x01\x02")[1];
    overwrite(&mut archive, header + field, &value.to_le_bytes());
    archive
}

fn damage_in(dir: &Dir, archive: &[u8]) -> Damage {
    match dir.rewrite_jar(archive) {
        Err(Error::Damaged(damage)) => damage,
        other => panic!("{} bytes gave {other:?}", archive.len()),
    }
}

#[test]
fn an_entry_that_cannot_be_unpacked_is_copied_and_the_rest_rewritten() {
    let dir = Dir::new();
    let over_limit = MAX_CLASS_BYTES as u32 + 1;
    for (field, value, expected) in [
        (CRC, 1, "does not match its checksum"),
        (SIZE, 10, "does not unpack to the 10 bytes"),
        (SIZE, 20_000, "does not unpack to the 20000 bytes"),
        (SIZE, 1 << 20, "cannot unpack to the 1048576"),
        (SIZE, over_limit, "over the limit of 64 MiB"),
        (PACKED_SIZE, 30, "the entry"),
    ] {
        let archive = with_field(field, value);

        let summary = dir.rewrite_jar(&archive).unwrap();

        let [problem] = summary.unreadable.as_slice() else { panic!("{summary:?}") };
        let offset = positions(&archive, b"PK\x03\x04")[1];
        assert_eq!(problem.path, dir.shown("in.jar!/B.class"));
        assert!(problem.message.contains(expected), "{problem}");
        assert!(problem.message.ends_with(&format!("(at offset {offset})")), "{problem}");
        assert_eq!(entry(&dir.read("out.jar"), "A.class"), REWRITTEN_STUB);
    }
}

#[test]
fn an_entry_that_cannot_be_copied_is_an_error() {
    let dir = Dir::new();
    let second = positions(&with_field(CRC, 0), b"PK\x03\x04")[1] as u32;
    for (field, value, offset, expected) in [
        (LOCAL_OFFSET, 0, 0, "overlaps"),
        (LOCAL_OFFSET, second + 1, second + 1, "no local header"),
        (LOCAL_OFFSET, 1 << 30, 1 << 30, "no local header"),
        (PACKED_SIZE, 1 << 30, second, "runs past"),
    ] {
        let damage = damage_in(&dir, &with_field(field, value));
        assert_eq!((damage.path, damage.offset), (dir.shown("in.jar!/B.class"), offset.into()));
        assert!(damage.what.contains(expected), "{}", damage.what);
    }
}

#[test]
fn a_low_entry_count_is_an_error_but_an_empty_archive_is_not() {
    let dir = Dir::new();
    for count in [0, 1] {
        let mut archive = deflated(&[("A.class", STUB), ("B.class", STUB)]);
        let end = positions(&archive, b"PK\x05\x06")[0];
        overwrite(&mut archive, end + 8, &[count, 0, count, 0]);
        assert!(damage_in(&dir, &archive).what.contains("central directory"));
    }
    dir.rewrite_jar(&stored(&[])).unwrap();
    assert_eq!(dir.read("out.jar"), stored(&[]));
}

#[test]
fn every_cut_is_an_error_even_just_after_a_stored_jar() {
    let dir = Dir::new();
    let archive = stored(&[("a.jar", &stored(&[("A.class", STUB)])), ("empty.jar", &stored(&[]))]);
    dir.write("out.jar", "earlier");
    for len in 0..archive.len() {
        let damage = damage_in(&dir, &archive[..len]);
        assert_eq!(damage.path, dir.shown("in.jar"));
        assert!(damage.offset <= len as u64);
    }
    assert_eq!(dir.read("out.jar"), b"earlier");
    assert_eq!(dir.names_in("."), ["in.jar", "out.jar"]);
}

#[test]
fn nesting_stops_at_the_limit() {
    let dir = Dir::new();
    let archive = (0..20).fold(Vec::new(), |inner, _| deflated(&[("A.class", STUB), ("n.jar", &inner)]));

    let summary = dir.rewrite_jar(&archive).unwrap();

    assert_eq!(summary.classes_changed, MAX_NESTING as u64 + 1);
    assert_eq!(summary.unreadable[0].path, dir.shown("in.jar") + &"!/n.jar".repeat(MAX_NESTING + 1));
    assert!(summary.unreadable[0].message.contains(&format!("limit of {MAX_NESTING} levels")));
}

#[test]
fn a_nested_bomb_is_an_error_alone_and_is_copied_in_a_directory() {
    let dir = Dir::new();
    let one = deflated(&[("Zeros.class", &vec![0; 8 << 20])]);
    let mut many = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    for number in 0..100 {
        many.raw_copy_file_rename(open(&one).by_index(0).unwrap(), format!("C{number}.class")).unwrap();
    }
    let bomb = deflated(&[("inner.jar", &many.finish().unwrap().into_inner())]);
    dir.write("in/bomb.jar", &bomb);

    let Err(Error::Bomb(damage)) = dir.rewrite("in/bomb.jar", "out.jar") else { panic!("not refused") };
    assert!(damage.path.starts_with(&dir.shown("in/bomb.jar!/inner.jar!/C")), "{damage}");
    assert!(damage.what.contains("100 times its size plus 256 MiB"), "{damage}");

    assert_eq!(dir.rewrite("in", "out").unwrap().unreadable[0].path, damage.path);
    assert_eq!(dir.read("out/bomb.jar"), bomb);
}

/// `UNRAVEL_MUTATIONS` asks for a longer run.
#[test]
fn a_mutated_jar_gives_a_sound_archive_or_an_error() {
    let rounds = std::env::var("UNRAVEL_MUTATIONS").map_or(3000, |rounds| rounds.parse().unwrap());
    let dir = Dir::new();
    let inner = deflated(&[("A.class", STUB)]);
    let entries = [MANIFEST, ("META-INF/A.SF", b""), ("B.class", STUB), ("a.jar", &inner), ("C.class", STUB)];
    let zip64 = zip_with(SimpleFileOptions::default().large_file(true), &entries);
    let originals = [stored(&entries), [b"#!/bin/sh\n".as_slice(), &deflated(&entries)].concat(), zip64];
    let (mut saved, mut refused) = (0, 0);
    for seed in 0..rounds {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut archive = random.choice(&originals).unwrap().clone();
        for _ in 0..random.usize(1..4) {
            mutate(&mut archive, &mut random);
        }
        match dir.rewrite_jar(&archive) {
            Ok(first) => {
                // What was saved reads again, with the same classes in it, now rewritten.
                let second = dir.rewrite("out.jar", "out.jar");
                let second = second.unwrap_or_else(|error| panic!("seed {seed}: {error}"));
                let classes = first.classes_changed + first.classes_left_alone;
                assert_eq!((second.classes_changed, second.classes_left_alone), (0, classes), "seed {seed}");
                saved += 1;
            }
            Err(Error::Damaged(damage) | Error::Bomb(damage)) => {
                assert!(damage.path.starts_with(&dir.shown("in.jar")), "seed {seed}: {damage}");
                refused += 1;
            }
            Err(other) => panic!("seed {seed}: {other}"),
        }
    }
    assert!(saved > rounds / 10 && refused > rounds / 10, "{saved} saved, {refused} refused");
}

fn mutate(archive: &mut Vec<u8>, random: &mut fastrand::Rng) {
    let (at, len) = (random.usize(..archive.len() - 8), random.usize(1..=8));
    match random.u8(..8) {
        0 => _ = archive.drain(at..at + len),
        1 => archive.insert(at, random.u8(..)),
        2 => archive[at..at + len].fill(0),
        3 | 4 => archive[at..at + len].fill(0xFF),
        5 => random.fill(&mut archive[at..at + len]),
        _ => archive[at] ^= 1 << random.u8(..8),
    }
}
