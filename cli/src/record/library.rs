//! Finds `libtrace.so`, or extracts the copy that is inside unravel.
//!
//! A JVM runs whatever is at the path that it is given, so the copy goes only where no other user can change it.

use std::env;
use std::fs::{self, DirBuilder, Permissions};
use std::hash::{DefaultHasher, Hasher};
use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, PermissionsExt};
use std::path::{self, Path, PathBuf};

use anyhow::{Result, bail, ensure};
use rustix::fs::{StatVfsMountFlags, statvfs};
use rustix::process::geteuid;
use tempfile::NamedTempFile;

pub const OVERRIDE: &str = "UNRAVEL_AGENT";
pub const LIBRARY: &str = "libtrace.so";

static EMBEDDED: &[u8] = unravel_embed::shared_library!(trace);

const WRITABLE_BY_OTHERS: u32 = 0o022;
/// In such a directory, only an entry's owner can rename or remove it.
const STICKY: u32 = 0o1000;

pub fn find() -> Result<PathBuf> {
    if let Some(named) = env::var_os(OVERRIDE).filter(|named| !named.is_empty()) {
        let path = path::absolute(named)?;
        ensure!(path.is_file(), "{OVERRIDE} names {}, which is not a file", path.display());
        return Ok(path);
    }
    ensure!(!EMBEDDED.is_empty(), "this unravel was built without its agent; name a {LIBRARY} in {OVERRIDE}");
    if let Some(beside) = beside_the_executable() {
        return Ok(beside);
    }
    let mut failures = Vec::new();
    for place in places() {
        match extract(&place) {
            Ok(path) => return Ok(path),
            Err(error) => failures.push(format!("{}: {error}", place.display())),
        }
    }
    bail!(
        "there is no safe place for {LIBRARY} ({}); set XDG_CACHE_HOME to a directory of your own",
        failures.join("; ")
    )
}

/// As in a release archive, or in cargo's target directory. One from another build is passed over.
fn beside_the_executable() -> Option<PathBuf> {
    let executable = env::current_exe().ok()?;
    let owner = executable.metadata().ok()?.uid();
    let places = [executable.with_file_name(LIBRARY), executable.with_file_name("deps").join(LIBRARY)];
    places.into_iter().find(|path| is_intact(path, owner) && can_be_loaded(path).is_ok())
}

/// Best first.
fn places() -> impl Iterator<Item = PathBuf> {
    let named = |variable| env::var_os(variable).map(PathBuf::from).filter(|path| path.is_absolute());
    let cache = named("XDG_CACHE_HOME").or_else(|| Some(named("HOME")?.join(".cache")));
    let own = [cache, named("XDG_RUNTIME_DIR")].into_iter().flatten().map(|base| base.join("unravel"));
    own.chain([env::temp_dir().join(format!("unravel-agent-{}", geteuid().as_raw()))])
}

fn extract(place: &Path) -> Result<PathBuf> {
    // Others may read it, since the command may start its JVMs as another user.
    let make = |directory: &Path| DirBuilder::new().recursive(true).mode(0o755).create(directory);
    make(place)?;
    let place = place.canonicalize()?;
    is_out_of_reach(&place)?;
    can_be_loaded(&place)?;

    // Each build has a directory of its own, so that two can run side by side.
    let mut hasher = DefaultHasher::new();
    hasher.write(EMBEDDED);
    let directory = place.join(format!("{}-{:016x}", env!("CARGO_PKG_VERSION"), hasher.finish()));
    make(&directory)?;
    is_out_of_reach(&directory)?;
    let path = directory.join(LIBRARY);
    if !is_intact(&path, geteuid().as_raw()) {
        let mut file = NamedTempFile::new_in(&directory)?;
        file.write_all(EMBEDDED)?;
        file.as_file().set_permissions(Permissions::from_mode(0o555))?;
        file.persist(&path)?;
    }
    Ok(path)
}

fn is_intact(path: &Path, owner: u32) -> bool {
    let is_as_expected = |file: fs::Metadata| {
        file.is_file()
            && file.uid() == owner
            && file.mode() & 0o002 == 0
            && file.len() == EMBEDDED.len() as u64
    };
    path.symlink_metadata().is_ok_and(is_as_expected) && fs::read(path).is_ok_and(|bytes| bytes == EMBEDDED)
}

/// Whoever can rename a directory on the way can put another library at the same path.
fn is_out_of_reach(directory: &Path) -> Result<()> {
    for (height, step) in directory.ancestors().enumerate() {
        let found = step.symlink_metadata()?;
        let is_trusted = found.uid() == geteuid().as_raw() || found.uid() == 0;
        ensure!(is_trusted, "{} belongs to another user", step.display());
        let is_closed = found.mode() & WRITABLE_BY_OTHERS == 0 || (height > 0 && found.mode() & STICKY != 0);
        ensure!(is_closed, "other users can write to {}", step.display());
    }
    Ok(())
}

fn can_be_loaded(path: &Path) -> Result<()> {
    ensure!(
        !path.as_os_str().as_bytes().contains(&b'='),
        "a JVM cannot load an agent from a path with = in it"
    );
    ensure!(!statvfs(path)?.f_flag.contains(StatVfsMountFlags::NOEXEC), "it is mounted noexec");
    Ok(())
}
