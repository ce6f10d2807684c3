//! Finds `libtrace.so` and words the JVM option that loads it.

use std::env;
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::{self, Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};

use crate::args::Recording;

/// Every JVM reads options from this variable, however it is started.
pub const TOOL_OPTIONS: &str = "JAVA_TOOL_OPTIONS";
const OVERRIDE: &str = "UNRAVEL_AGENT";
const LIBRARY: &str = "libtrace.so";

pub fn find_agent() -> Result<PathBuf> {
    if let Some(named) = env::var_os(OVERRIDE).filter(|named| !named.is_empty()) {
        let path = path::absolute(named)?;
        ensure!(path.is_file(), "{OVERRIDE} names {}, which is not a file", path.display());
        return Ok(path);
    }
    let executable = env::current_exe().context("cannot tell where unravel is")?;
    // Cargo leaves the library in deps/ when it builds it only as a dependency.
    let places = [executable.with_file_name("deps").join(LIBRARY), executable.with_file_name(LIBRARY)];
    let found = places.into_iter().filter_map(|path| Some((path.metadata().ok()?.modified().ok()?, path)));
    let (_, newest) = found.max_by_key(|(modified, _)| *modified).with_context(|| {
        format!(
            "there is no {LIBRARY} beside {}; put it there, or name it in {OVERRIDE}",
            executable.display()
        )
    })?;
    Ok(newest)
}

/// The user's own options, followed by ours.
pub fn tool_options(recording: &Recording, directory: &Path) -> Result<OsString> {
    let mut options = env::var_os(TOOL_OPTIONS).unwrap_or_default();
    if options.to_string_lossy().contains(LIBRARY) {
        bail!("{TOOL_OPTIONS} already loads {LIBRARY}, and a JVM can be recorded only once");
    }
    if !options.is_empty() {
        options.push(" ");
    }
    // Probes can push a hot method past the size at which HotSpot stops compiling.
    options.push("-XX:-DontCompileHugeMethods -agentpath:");
    options.push(quoted(&find_agent()?)?);
    options.push("=");
    options.push(agent_options(recording, directory)?);
    Ok(options)
}

/// Paths are made absolute because the command may start its JVMs in other directories.
fn agent_options(recording: &Recording, directory: &Path) -> Result<String> {
    let mut options =
        vec![option("out", path::absolute(directory)?), format!("detail={}", recording.probing.detail)];
    options.extend(recording.probing.include.iter().map(|pattern| option("include", pattern)));
    options.extend(recording.probing.exclude.iter().map(|pattern| option("exclude", pattern)));
    options.extend(recording.max_size.map(|bytes| format!("max-size={bytes}")));
    // A mistake in one would otherwise stop every JVM that the command starts.
    crate::rewrite::read_models(&recording.probing.models)?;
    for models in &recording.probing.models {
        options.push(option("models", path::absolute(models)?));
    }
    Ok(options.join(","))
}

fn option(name: &str, value: impl AsRef<OsStr>) -> String {
    let escape = |&byte: &u8| match byte {
        b'!'..=b'~' if !b"%,=\"'\\".contains(&byte) => char::from(byte).to_string(),
        _ => format!("%{byte:02X}"),
    };
    format!("{name}={}", value.as_ref().as_bytes().iter().map(escape).collect::<String>())
}

/// The JVM splits the variable at white space outside quotes, and knows no escapes.
fn quoted(library: &Path) -> Result<OsString> {
    let bytes = library.as_os_str().as_bytes();
    ensure!(
        !bytes.contains(&b'='),
        "a JVM cannot load {} because of the = in its path; copy it elsewhere and name it in {OVERRIDE}",
        library.display()
    );
    if !bytes.iter().any(|byte| byte.is_ascii_whitespace() || b"\"'".contains(byte)) {
        return Ok(library.into());
    }
    let inside = bytes.split(|&byte| byte == b'"').collect::<Vec<_>>().join(&b"\"'\"'\""[..]);
    Ok(OsStr::from_bytes(&[b"\"", &inside[..], b"\""].concat()).into())
}
