//! `unravel rewrite`: attaches probes to classes ahead of time.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Mutex, PoisonError};

use anyhow::{Error, Result};
use unravel_archive::Summary;
use unravel_rewriter::models::Models;
use unravel_rewriter::{Rewriter, Scope};

use crate::args::RewriteArgs;
use crate::options::Probing;
use crate::output::{counted, tell};
use crate::progress;
use crate::settings::Settings;

pub fn rewrite(mut args: RewriteArgs) -> Result<()> {
    Settings::load(&args.settings)?.complete_probing(&mut args.probing);
    let Probing { include, exclude, models, .. } = &args.probing;
    let rewriter = Rewriter {
        detail: args.probing.detail(),
        scope: Scope::new(include, exclude)
            .with_proof(crate::verify::proof::load(&args.probing, Some(&args.input))?),
        models: read_models(models)?,
    };
    if rewriter.scope.reaches_jdk() {
        tell(
            "warning",
            "the JDK's classes are rewritten only as they load; give those patterns to `record` too",
        );
    }
    let gaps = Mutex::new(BTreeSet::new());
    let transform = |class: &[u8]| {
        let Some((bytes, found)) = rewriter.rewrite_ahead(class).map_err(|error| error.to_string())? else {
            return Ok(None);
        };
        let mut gaps = gaps.lock().unwrap_or_else(PoisonError::into_inner);
        gaps.extend(found.into_iter().map(|gap| format!("{}: {}", gap.subject, gap.reason)));
        Ok(Some(bytes))
    };
    let done = AtomicU64::new(0);
    let count = |bytes| _ = done.fetch_add(bytes, Ordering::Relaxed);
    let summary = progress::rewriting(&done, || {
        unravel_archive::rewrite(&args.input, &args.output, &transform, &count)
    })?;

    let gaps = gaps.into_inner().unwrap_or_else(PoisonError::into_inner);
    gaps.into_iter().chain(warnings(&summary)).for_each(|warning| tell("warning", warning));
    let (changed, others) = (summary.classes_changed, summary.classes_left_alone);
    let total = counted(changed + others + summary.failed_classes.len() as u64, "class file");
    tell("wrote", format_args!("{}, with probes for {changed} of {total}", args.output.display()));
    Ok(())
}

/// The JDK's, and those in the user's files.
pub fn read_models(files: &[PathBuf]) -> Result<Models> {
    let mut models = Models::of_jdk();
    files.iter().try_for_each(|file| models.extend_from(file)).map_err(Error::msg)?;
    Ok(models)
}

fn warnings(summary: &Summary) -> impl Iterator<Item = String> {
    let problems = summary.failed_classes.iter().chain(&summary.unreadable);
    let copied = problems.map(|problem| format!("{} was copied as it is: {}", problem.path, problem.message));
    let unsigned = summary.dropped_signatures.iter();
    let unsigned = unsigned.map(|jar| format!("{jar} is no longer signed: its signature would not match"));
    let hashed = summary.modules_with_hashes.iter().map(|module| {
        format!("{module} holds hashes of other modules, so the JVM will refuse those if they are rewritten")
    });
    copied.chain(unsigned).chain(hashed)
}
