//! Words the JVM option that loads the agent.

use std::env;
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::{self, Path};

use anyhow::{Result, bail, ensure};

use super::library::{self, LIBRARY, OVERRIDE};
use crate::options::AgentOptions;

/// Every JVM reads options from this variable, however it is started.
pub const TOOL_OPTIONS: &str = "JAVA_TOOL_OPTIONS";

/// The user's own options, followed by ours.
pub fn tool_options(agent: &AgentOptions, directory: &Path) -> Result<OsString> {
    let mut options = env::var_os(TOOL_OPTIONS).unwrap_or_default();
    if options.to_string_lossy().contains(LIBRARY) {
        bail!("{TOOL_OPTIONS} already loads {LIBRARY}, and a JVM can be recorded only once");
    }
    if !options.is_empty() {
        options.push(" ");
    }
    // Probes can push a hot method past the size at which HotSpot stops compiling.
    options.push("-XX:-DontCompileHugeMethods ");
    options.push(jvm_option(agent, directory, quoted)?);
    Ok(options)
}

/// `write` gives the form of the library's path, which is the only part that may hold white space or quotes.
pub fn jvm_option(agent: &AgentOptions, directory: &Path, write: fn(&Path) -> OsString) -> Result<OsString> {
    let library = library::find()?;
    ensure!(
        !library.as_os_str().as_bytes().contains(&b'='),
        "a JVM cannot load {} because of the = in its path; copy it elsewhere and name it in {OVERRIDE}",
        library.display()
    );
    let options = agent_options(agent, directory)?;
    Ok(OsString::from_iter(["-agentpath:".into(), write(&library), "=".into(), OsString::from(options)]))
}

/// Paths are made absolute because the command may start its JVMs in other directories.
fn agent_options(agent: &AgentOptions, directory: &Path) -> Result<String> {
    let mut options =
        vec![option("out", path::absolute(directory)?), format!("detail={}", agent.probing.detail())];
    options.extend(agent.probing.include.iter().map(|pattern| option("include", pattern)));
    options.extend(agent.probing.exclude.iter().map(|pattern| option("exclude", pattern)));
    options.extend(agent.max_size.map(|bytes| format!("max-size={bytes}")));
    options.extend(agent.build_tools.then(|| "build-tools".to_owned()));
    // A mistake in one would otherwise stop every JVM that the command starts.
    crate::rewrite::read_models(&agent.probing.models)?;
    for models in &agent.probing.models {
        options.push(option("models", path::absolute(models)?));
    }
    crate::verify::proof::load(&agent.probing, None)?;
    options
        .extend(agent.probing.proof.as_ref().map(path::absolute).transpose()?.map(|it| option("proof", it)));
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
fn quoted(library: &Path) -> OsString {
    let bytes = library.as_os_str().as_bytes();
    if !bytes.iter().any(|byte| byte.is_ascii_whitespace() || b"\"'".contains(byte)) {
        return library.into();
    }
    let inside = bytes.split(|&byte| byte == b'"').collect::<Vec<_>>().join(&b"\"'\"'\""[..]);
    OsStr::from_bytes(&[b"\"", &inside[..], b"\""].concat()).into()
}
