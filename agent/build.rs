//! Compiles the probe runtime, and lists its classes for the library to embed.

use std::error::Error;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

fn main() {
    println!("cargo::rerun-if-changed=runtime");
    if let Err(error) = build() {
        println!("cargo::error=cannot build the probe runtime, which needs JDK 17 or later: {error}");
    }
}

fn build() -> Result<(), Box<dyn Error>> {
    let out = PathBuf::from(env::var("OUT_DIR")?);
    let classes = out.join("classes");
    if classes.exists() {
        fs::remove_dir_all(&classes)?;
    }
    let in_java_home = env::var_os("JAVA_HOME").map(|home| Path::new(&home).join("bin/javac"));
    let javac = in_java_home.filter(|path| path.exists()).unwrap_or_else(|| "javac".into());
    // `--release` would hide the JDK's internal classes, and probes must not bootstrap call sites.
    let status = Command::new(&javac)
        .args([
            "-source",
            "17",
            "-target",
            "17",
            "-Xlint:-options",
            "-XDstringConcat=inline",
            "--patch-module",
            "java.base=runtime",
            "-d",
        ])
        .arg(&classes)
        .args(files_in(Path::new("runtime/java/lang"))?)
        .status()
        .map_err(|error| format!("{}: {error}", javac.display()))?;
    if !status.success() {
        return Err(format!("{} failed", javac.display()).into());
    }
    let entry = |class: &PathBuf| {
        format!("({:?}, include_bytes!({class:?})),\n", class.file_stem().unwrap_or_default())
    };
    let list: String = files_in(&classes.join("java/lang"))?.iter().map(entry).collect();
    Ok(fs::write(out.join("runtime_classes.rs"), format!("&[\n{list}]"))?)
}

fn files_in(directory: &Path) -> std::io::Result<Vec<PathBuf>> {
    let mut files =
        fs::read_dir(directory)?.map(|entry| Ok(entry?.path())).collect::<std::io::Result<Vec<_>>>()?;
    files.sort();
    Ok(files)
}
