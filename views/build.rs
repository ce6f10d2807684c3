//! Compiles the runtime and the bridge to javac, and lists their classes for the crate to embed.

use std::error::Error;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

fn main() {
    for (part, package) in [("runtime", "unravel/views"), ("bridge", "unravel/bridge")] {
        println!("cargo::rerun-if-changed={part}");
        if let Err(error) = build(part, package) {
            println!("cargo::error=cannot build views/{part}, which needs JDK 17 or later: {error}");
        }
    }
}

fn build(part: &str, package: &str) -> Result<(), Box<dyn Error>> {
    let classes = PathBuf::from(env::var("OUT_DIR")?).join(part);
    if classes.exists() {
        fs::remove_dir_all(&classes)?;
    }
    let in_java_home = env::var_os("JAVA_HOME").map(|home| Path::new(&home).join("bin/javac"));
    let javac = in_java_home.filter(|path| path.exists()).unwrap_or_else(|| "javac".into());
    let mut command = Command::new(&javac);
    // Linking a call site for each concatenation would slow every start.
    command.args(["--release", "17", "-XDstringConcat=inline", "-d"]).arg(&classes);
    for source in fs::read_dir(Path::new(part).join(package))? {
        command.arg(source?.path());
    }
    if !command.status().map_err(|error| format!("{}: {error}", javac.display()))?.success() {
        return Err(format!("{} failed", javac.display()).into());
    }
    let mut entries = Vec::new();
    for class in fs::read_dir(classes.join(package))? {
        let class = class?.path();
        entries.push(format!("({:?}, include_bytes!({class:?})),\n", class.strip_prefix(&classes)?));
    }
    entries.sort();
    Ok(fs::write(classes.with_extension("rs"), format!("&[\n{}]", entries.concat()))?)
}
