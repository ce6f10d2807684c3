//! Writes the proof for a recording, and checks one against the classes as they are now.

use std::collections::BTreeSet;
use std::path::{self, Path, PathBuf};

use anyhow::{Context, Error, Result, bail, ensure};
use unravel_rewriter::class_name;
use unravel_rewriter::proof::{Proof, ProvedClass, class_hash};
use unravel_trace_format::Detail;
use unravel_types::{Input, Verification};

use super::class_path;
use crate::options::Probing;

/// `file` is where it will be written. Entries under its directory are named from there, so that the two can move together.
pub fn make(
    verification: &Verification,
    inputs: &[Input],
    entries: &[PathBuf],
    file: &Path,
) -> Result<Proof> {
    let (mut proof, directory) = (Proof::default(), directory_of(file)?);
    proof.is_open = verification.open_because.is_some();
    for entry in entries {
        let entry = entry.canonicalize()?;
        proof
            .class_path
            .push(entry.strip_prefix(&directory).map_or(entry.clone(), |it| Path::new(".").join(it)));
    }
    for Input { bytes, .. } in inputs {
        let class = ProvedClass { hash: class_hash(bytes)?, ..ProvedClass::default() };
        proof.classes.entry(class_name(bytes)?).or_insert(class);
    }
    proof.classes.remove("module-info");
    for omission in verification.omissions.iter().filter(|it| !it.offsets.is_empty()) {
        let class =
            proof.classes.get_mut(&omission.class).context("a proved class is not among those read")?;
        class.methods.insert(omission.method.clone(), omission.offsets.clone());
    }
    Ok(proof)
}

/// Refuses a stale one. `rewritten` is the input of `rewrite`, which must fit it too. The agent checks each class again
/// as it loads, since a program may be run from other files than those that were verified.
pub fn load(probing: &Probing, rewritten: Option<&Path>) -> Result<Option<Proof>> {
    let Some(file) = &probing.proof else { return Ok(None) };
    ensure!(
        probing.detail() == Detail::Folded,
        "--proof leaves accesses out, and --detail full keeps them all; give only one"
    );
    let (proof, directory) = (Proof::read(file).map_err(Error::msg)?, directory_of(file)?);
    let entries: Vec<PathBuf> = proof.class_path.iter().map(|entry| directory.join(entry)).collect();
    let verified =
        if entries.iter().all(|entry| entry.exists()) { class_path::read(&entries)? } else { Vec::new() };
    let mut names = BTreeSet::new();
    let mut firsts = verified.iter().filter(|it| class_name(&it.bytes).is_ok_and(|name| names.insert(name)));
    let changed = firsts.find_map(|input| proof.objection(&input.bytes));
    let gone = || {
        proof
            .classes
            .keys()
            .find(|it| !names.is_empty() && !names.contains(*it))
            .map(|it| format!("{it} is gone"))
    };
    let given = class_path::read(&Vec::from_iter(rewritten.map(Path::to_owned)))?;
    if let Some(cause) =
        changed.or_else(gone).or_else(|| given.iter().find_map(|input| proof.objection(&input.bytes)))
    {
        bail!("the proof {} is stale: {cause}; run `unravel verify` again", file.display());
    }
    Ok(Some(proof))
}

fn directory_of(file: &Path) -> Result<PathBuf> {
    Ok(path::absolute(file)?.parent().unwrap_or(Path::new("/")).canonicalize()?)
}
