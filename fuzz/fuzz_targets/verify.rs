//! Any bytes, taken for a class file, are checked or refused.

#![no_main]

use unravel_types::{Guards, Input, Program, World};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let input = Input { origin: "fuzzed".to_owned(), bytes: bytes.to_vec() };
    if let Ok(program) = Program::load(&[input], unravel_rewriter::is_jdk_name) {
        for world in [World::Closed, World::Open] {
            _ = unravel_types::verify(&program, &Guards::default(), world, |_| None);
        }
    }
});
