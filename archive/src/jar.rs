//! Rewrites one archive and those nested in it.

use std::fs::File;
use std::io::{BufWriter, Seek, Write};
use std::path::Path;

use rayon::prelude::*;

use crate::budget::Budget;
use crate::container::{Archive, Entry, Method, Packer, Source, Sums, Writer};
use crate::error::AtPath;
use crate::job::Job;
use crate::limits::{BATCH_BYTES, BATCH_ENTRIES, MAX_CLASS_BYTES, MAX_NESTING};
use crate::{Damage, Error, Summary, names, signature};

/// Entries that share a compressor. The groups are fixed, so that the state one entry leaves in it
/// cannot make the output depend on how the threads were scheduled.
const ENTRIES_PER_TASK: usize = 16;

/// Writes the rewritten archive to `out`, keeping temporary files in the directory `scratch`.
/// If the summary counts no changed class, `out` is to be thrown away and the original kept.
pub(crate) fn rewrite(job: &Job, source: &Source, out: &File, scratch: &Path) -> Result<Summary, Error> {
    Level { job, scratch, depth: 0 }.rewrite(source, out, &mut Budget::for_file_of(source.len))
}

/// One level of nesting.
struct Level<'a> {
    job: &'a Job<'a>,
    scratch: &'a Path,
    depth: usize,
}

/// What is to become of an entry.
enum Step {
    Copy,
    Omit,
    Skip(Damage),
    RewriteClass(Method),
    StripDigests(Method),
    Descend(Method),
    Replace(Sums, Vec<u8>),
}

impl Level<'_> {
    fn rewrite(&self, source: &Source, out: &File, budget: &mut Budget) -> Result<Summary, Error> {
        let archive = Archive::open(source)?;
        // The signature comes first in a jar, so it is dropped before we know that a class will change.
        let signed = archive.entries.iter().any(|entry| signature::is_signature_file(entry.name()));
        let mut steps = Vec::with_capacity(archive.entries.len());
        for entry in &archive.entries {
            let step = self.plan(&archive, entry, signed).unwrap_or_else(Step::Skip);
            let unpacks = matches!(step, Step::RewriteClass(_) | Step::StripDigests(_) | Step::Descend(_));
            budget.spend(&archive, entry, if unpacks { entry.sums.size } else { 0 })?;
            steps.push((entry, step));
        }

        let mut summary = Summary::default();
        let mut writer = Writer::new(&archive, out).at(self.scratch)?;
        let mut steps = steps.into_iter().peekable();
        while steps.peek().is_some() {
            let mut batch = next_batch(&mut steps);
            let tasks = batch.par_chunks_mut(ENTRIES_PER_TASK).map(|task| self.prepare(&archive, task));
            for prepared in tasks.collect::<Vec<_>>() {
                summary.absorb(prepared?);
            }
            for (entry, step) in batch {
                match step {
                    Step::Omit => Ok(()),
                    Step::Replace(sums, packed) => writer.add(entry, sums, packed.as_slice()),
                    Step::Descend(method) => {
                        match self.descend(&archive, entry, method, budget, &mut summary)? {
                            Some((sums, packed)) => writer.add(entry, sums, packed),
                            None => writer.copy(entry),
                        }
                    }
                    Step::Skip(damage) => {
                        summary.note_damage(damage);
                        writer.copy(entry)
                    }
                    Step::Copy | Step::RewriteClass(_) | Step::StripDigests(_) => writer.copy(entry),
                }
                .at(self.scratch)?;
            }
        }
        writer.finish().at(self.scratch)?;
        if signed && summary.classes_changed > 0 {
            summary.dropped_signatures.push(source.path.clone());
        }
        Ok(summary)
    }

    fn plan(&self, archive: &Archive, entry: &Entry, signed: bool) -> Result<Step, Damage> {
        let method_if_it_fits = || match entry.sums.size {
            size if size > MAX_CLASS_BYTES => Err(archive.damage(entry, too_large(size))),
            _ => archive.method_of(entry),
        };
        Ok(match entry.name() {
            name if names::is_class(name) => Step::RewriteClass(method_if_it_fits()?),
            name if names::is_archive(name) && self.depth == MAX_NESTING => {
                let what = format!("archives are nested deeper than the limit of {MAX_NESTING} levels");
                Step::Skip(archive.damage(entry, what))
            }
            name if names::is_archive(name) => Step::Descend(archive.method_of(entry)?),
            name if signed && signature::is_part_of_signature(name) => Step::Omit,
            name if signed && signature::is_manifest(name) => Step::StripDigests(method_if_it_fits()?),
            _ => Step::Copy,
        })
    }

    /// Does the work that needs no other entry: each step that yields new data becomes `Replace`.
    fn prepare(&self, archive: &Archive, task: &mut [(&Entry, Step)]) -> Result<Summary, Error> {
        let (mut summary, mut packer, mut content) = (Summary::default(), Packer::default(), Vec::new());
        for (entry, step) in task {
            let (Step::RewriteClass(method) | Step::StripDigests(method)) = *step else { continue };
            content.clear();
            match archive.unpack(entry, method, &mut content) {
                Err(Error::Damaged(damage)) => {
                    *step = Step::Skip(damage);
                    continue;
                }
                other => other?,
            }
            let changed = match step {
                Step::StripDigests(_) => Some(signature::without_digests(&content)),
                _ => self.job.rewrite_class(&archive.path_of(entry), &content, &mut summary),
            };
            if let Some(changed) = changed {
                let (sums, packed) = packer.pack(method, changed).at(archive.path())?;
                *step = Step::Replace(sums, packed);
            }
        }
        Ok(summary)
    }

    /// The packed data of a nested archive, or `None` if it is unchanged or unreadable.
    /// It goes through unnamed temporary files, so that its size does not count against memory.
    fn descend(
        &self,
        archive: &Archive,
        entry: &Entry,
        method: Method,
        budget: &mut Budget,
        summary: &mut Summary,
    ) -> Result<Option<(Sums, File)>, Error> {
        let mut rewritten = self.temporary_file()?;
        let inner_level = Level { depth: self.depth + 1, ..*self };
        let result = self
            .extract(archive, entry, method)
            .and_then(|nested| inner_level.rewrite(&nested, &rewritten, budget));
        let classes_changed_before = summary.classes_changed;
        match result {
            Err(Error::Damaged(damage)) => summary.note_damage(damage),
            other => summary.absorb(other?),
        }
        if summary.classes_changed == classes_changed_before {
            return Ok(None);
        }
        let mut packed = self.temporary_file()?;
        rewritten.rewind().at(self.scratch)?;
        let sums = method.pack_stream(rewritten, &mut packed).at(self.scratch)?;
        packed.rewind().at(self.scratch)?;
        Ok(Some((sums, packed)))
    }

    fn extract(&self, archive: &Archive, entry: &Entry, method: Method) -> Result<Source, Error> {
        let file = self.temporary_file()?;
        let mut out = BufWriter::new(&file);
        archive.unpack(entry, method, &mut out)?;
        out.flush().at(self.scratch)?;
        drop(out);
        Source::new(file, archive.path_of(entry))
    }

    fn temporary_file(&self) -> Result<File, Error> {
        tempfile::tempfile_in(self.scratch).at(self.scratch)
    }
}

/// As many entries as may be held in memory together, and at least one.
fn next_batch<'a>(steps: &mut impl Iterator<Item = (&'a Entry, Step)>) -> Vec<(&'a Entry, Step)> {
    let (mut batch, mut bytes) = (Vec::new(), 0);
    while bytes < BATCH_BYTES
        && batch.len() < BATCH_ENTRIES
        && let Some((entry, step)) = steps.next()
    {
        if matches!(step, Step::RewriteClass(_) | Step::StripDigests(_)) {
            bytes += entry.sums.size;
        }
        batch.push((entry, step));
    }
    batch
}

pub(crate) fn too_large(size: u64) -> String {
    format!("its {size} bytes are over the limit of {} MiB for a class or manifest", MAX_CLASS_BYTES >> 20)
}
