//! The corners of the zip format, and determinism.

use std::io::{Cursor, Write};
use std::sync::atomic::{AtomicU64, Ordering};

use flate2::write::DeflateEncoder;
use flate2::{Compression, Crc};
use zip::unstable::write::FileOptionsExt;
use zip::write::{FullFileOptions, SimpleFileOptions};
use zip::{CompressionMethod, DateTime, ZipWriter};

use crate::support::*;

#[test]
fn odd_names_duplicates_comments_and_attributes_survive() {
    let dir = Dir::new();
    let mut zip = ZipWriter::new(Cursor::new(Vec::new()));
    zip.set_comment("about the archive").unwrap();
    for (name, method) in [
        ("z/Twin1.class", CompressionMethod::Stored),
        ("z/Twin2.class", CompressionMethod::Deflated),
        ("a/Caf?.class", CompressionMethod::Deflated),
        ("a/Caf?.txt", CompressionMethod::Stored),
    ] {
        let mut options = FullFileOptions::default()
            .compression_method(method)
            .last_modified_time(DateTime::from_date_and_time(2001, 2, 3, 4, 5, 6).unwrap())
            .unix_permissions(0o751)
            .with_file_comment(format!("about {method}"));
        options.add_extra_field(0x7A7A, b"private", false).unwrap();
        zip.start_file(name, options).unwrap();
        zip.write_all(STUB).unwrap();
    }
    let mut archive = zip.finish().unwrap().into_inner();
    overwrite_all(&mut archive, b"Twin2", b"Twin1");
    overwrite_all(&mut archive, b"Caf?", b"Caf\xE9");

    assert_eq!(dir.rewrite_jar(&archive).unwrap().classes_changed, 3);

    for reader in ["directory", "stream"] {
        let seen = dir.inspect(reader, "out.jar");
        assert_eq!(seen, dir.inspect(reader, "in.jar"));
        assert_eq!((seen.matches("z/Twin1.class").count(), seen.matches("a/Café").count()), (2, 2));
    }
    let output = dir.read("out.jar");
    assert_eq!(entry(&output, "z/Twin1.class"), REWRITTEN_STUB);
    assert_eq!(open(&output).by_name("z/Twin1.class").unwrap().unix_mode().unwrap() & 0o777, 0o751);
}

#[test]
fn an_encrypted_class_with_a_data_descriptor_is_reported_and_still_decrypts() {
    let dir = Dir::new();
    let mut zip = ZipWriter::new_stream(Vec::new());
    let plain = SimpleFileOptions::default();
    for (name, options) in
        [("Secret.class", plain.with_deprecated_encryption(b"key").unwrap()), ("A.class", plain)]
    {
        zip.start_file(name, options).unwrap();
        zip.write_all(STUB).unwrap();
    }

    let summary = dir.rewrite_jar(&zip.finish().unwrap().into_inner()).unwrap();

    assert!(summary.unreadable[0].to_string().contains("Secret.class: the entry is encrypted"));
    let output = dir.read("out.jar");
    let mut secret = Vec::new();
    std::io::copy(&mut open(&output).by_name_decrypt("Secret.class", b"key").unwrap(), &mut secret).unwrap();
    assert_eq!(secret, STUB);
    assert_eq!(entry(&output, "A.class"), REWRITTEN_STUB);
}

#[test]
fn more_than_65535_entries_run_behind_a_launch_script() {
    let dir = Dir::new();
    let names: Vec<String> = (0..66_000).map(|number| format!("C{number}.class")).collect();
    let mut entries = vec![MANIFEST];
    entries.extend(names.iter().map(|name| (name.as_str(), STUB)));
    entries.push(("p/Main.class", main_class()));

    let summary = dir.rewrite_jar(&[b"#!/bin/sh\n".as_slice(), &stored(&entries)].concat()).unwrap();

    assert_eq!(summary.classes_changed, 66_001);
    assert_eq!(dir.run("java -jar out.jar"), "rewritten");
    assert_eq!(dir.run("jar --list --file out.jar").lines().count(), entries.len());
}

#[test]
fn an_entry_of_over_4_gib_is_copied_raw() {
    const MIB: usize = 1 << 20;
    const SIZE: u64 = 4097 * MIB as u64;
    // Deflating that much takes too long, so one block is repeated and stored under a patched header.
    let mut encoder = DeflateEncoder::new(Vec::new(), Compression::best());
    encoder.write_all(&[0; MIB]).unwrap();
    encoder.flush().unwrap();
    let mut packed = encoder.get_ref().repeat(4097);
    packed.extend(DeflateEncoder::new(Vec::new(), Compression::best()).finish().unwrap());
    let (mut block_crc, mut crc) = (Crc::new(), Crc::new());
    block_crc.update(&[0; MIB]);
    (0..4097).for_each(|_| crc.combine(&block_crc));

    let options = SimpleFileOptions::default().compression_method(CompressionMethod::Stored).large_file(true);
    let mut archive = zip_with(options, &[("zeros", &packed), MANIFEST, ("p/Main.class", main_class())]);
    let packed_size = (packed.len() as u64).to_le_bytes();
    overwrite_all(&mut archive, &packed_size.repeat(2), &SIZE.to_le_bytes());
    for method_field in [8, positions(&archive, b"PK\x01\x02")[0] + 10] {
        overwrite(&mut archive, method_field, &[8]);
        overwrite(&mut archive, method_field + 6, &crc.sum().to_le_bytes());
    }
    let dir = Dir::new();

    dir.rewrite_jar(&archive).unwrap();

    let sums = format!("size={SIZE} packed={} crc={}", packed.len(), crc.sum());
    assert!(dir.inspect("directory", "out.jar").contains(&sums));
    let output = dir.read("out.jar");
    let start = open(&output).by_index_raw(0).unwrap().data_start().unwrap() as usize;
    assert!(output[start..].starts_with(&packed));
    assert_eq!(output[start - 16..start], [SIZE.to_le_bytes(), packed_size].concat());
    assert_eq!(dir.run("java -jar out.jar"), "rewritten");
}

#[test]
fn the_thread_count_changes_nothing() {
    let dir = Dir::new();
    let mut random = fastrand::Rng::with_seed(1);
    let mut class = |number: usize| match number % 100 {
        0 => REJECTED_STUB.to_vec(),
        _ => [STUB, &main_class().repeat(random.usize(..9))].concat(),
    };
    let classes: Vec<_> = (0..5000).map(|number| (format!("C{number}.class"), class(number))).collect();
    let entries: Vec<_> = classes.iter().map(|(name, class)| (name.as_str(), class.as_slice())).collect();
    let jars = ["a.jar", "b.jar", "c.war"];
    dir.write("in/a.jar", deflated(&entries));
    dir.write("in/b.jar", deflated(&entries[..300]));
    dir.write("in/c.war", deflated(&[("b.jar", &dir.read("in/b.jar"))]));

    let [one, many] = [1, 7].map(|threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        let (input, output) = (dir.path("in"), dir.path(&format!("out{threads}")));
        let done = AtomicU64::new(0);
        let progress = |bytes| _ = done.fetch_add(bytes, Ordering::Relaxed);
        let summary =
            pool.install(|| unravel_archive::rewrite(&input, &output, &transform, &progress)).unwrap();
        assert_eq!(done.into_inner(), summary.class_bytes);
        (summary, jars.map(|jar| dir.read(&format!("out{threads}/{jar}"))))
    });

    assert_eq!((one.0.classes_changed, one.0.failed_classes.len()), (5544, 56));
    assert_eq!(one.0, many.0);
    assert!(one.1 == many.1);
}
