//! Measures what this crate adds to a rewrite: `throughput INPUT OUTPUT`.
//! Set `RAYON_NUM_THREADS=1` for the rate per core.

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Instant;

fn main() -> ExitCode {
    let paths: Vec<PathBuf> = std::env::args_os().skip(1).map(PathBuf::from).collect();
    let [input, output] = paths.as_slice() else {
        eprintln!("usage: throughput INPUT OUTPUT");
        return ExitCode::FAILURE;
    };
    let start = Instant::now();
    match unravel_archive::rewrite(input, output, &|class| Ok(Some(grown(class))), &|_| {}) {
        Ok(summary) => {
            let (megabytes, seconds) = (summary.class_bytes as f64 / 1e6, start.elapsed().as_secs_f64());
            println!("{summary:#?}\n{megabytes:.0} MB in {seconds:.2} s: {:.1} MB/s", megabytes / seconds);
            ExitCode::SUCCESS
        }
        Err(error) => {
            eprintln!("{error}");
            ExitCode::FAILURE
        }
    }
}

/// The class, padded to 2.3 times its size as instrumenting would. The padding is the class with its
/// bytes shifted, which is as hard to compress as the class; zeros or a plain copy would cost nothing.
fn grown(class: &[u8]) -> Vec<u8> {
    let mut grown = Vec::with_capacity(class.len() * 3);
    grown.extend(class);
    grown.extend(class.iter().map(|byte| byte.wrapping_add(85)));
    grown.extend(class[..class.len() * 3 / 10].iter().map(|byte| byte.wrapping_add(170)));
    grown
}
