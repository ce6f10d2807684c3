//! Writes a guards file. What the runs showed besides the owners goes into its comments.

use std::io::{Result, Write};

use unravel_analyzer::AccessKind;
use unravel_analyzer::guards::NearMiss;
use unravel_types::{GUARDS_VERSION, escape_name};

use super::{Field, Inferred};
use crate::output::{counted, grouped, inert_line};
use crate::report;
use crate::verify::guards_file::owner_text;

/// Places shown for one near miss, and frames for one place. The JSON has them all.
const PLACES: usize = 5;
const FRAMES: usize = 3;

pub fn write(inferred: &Inferred, out: &mut dyn Write) -> Result<()> {
    writeln!(
        out,
        "# What guards each field. Correct it, and check it with: unravel verify CLASSPATH --guards FILE"
    )?;
    if !inferred.exact_counts {
        writeln!(
            out,
            "# A folded trace drops repeated accesses, and has no parameters or results; --detail full has both."
        )?;
    }
    inferred.notes.iter().try_for_each(|note| inert_line!(out, "# note: {note}"))?;
    inferred
        .traces
        .iter()
        .try_for_each(|trace| report::write_notes(trace, inferred.traces.len() > 1, "# ", out))?;
    writeln!(out, "version {GUARDS_VERSION}")?;
    let mut last_class = None;
    for field in &inferred.fields {
        let class = field.found.field.rsplit_once('.').map(|it| it.0);
        if std::mem::replace(&mut last_class, class) != class {
            writeln!(out)?;
        }
        let remark = match &*field.found.owner {
            _ if field.declared => "  # by its @GuardedBy",
            "volatile" if field.found.writes_under.is_some() => "  # it is volatile",
            "none" if field.found.handed_over => {
                "  # in the run, only starts, joins and hand-offs kept its accesses apart"
            }
            _ => "",
        };
        inert_line!(out, "field {}: {}{remark}", escape_name(&field.found.field), owner(field))?;
        field
            .found
            .near_miss
            .iter()
            .try_for_each(|miss| write_near_miss(miss, inferred.exact_counts, out))?;
    }
    if !inferred.declarations.is_empty() {
        writeln!(out, "\n# The owners of the objects that methods were given and returned.")?;
    }
    inferred
        .declarations
        .iter()
        .try_for_each(|it| inert_line!(out, "{}: {}", it.declaration, escape_name(&it.owner)))
}

pub fn owner(field: &Field) -> String {
    owner_text(&field.found.owner, field.found.writes_only, field.found.writes_under.as_deref())
}

fn write_near_miss(near: &NearMiss, is_exact: bool, out: &mut dyn Write) -> Result<()> {
    let (held, accesses) = (grouped(near.held), grouped(near.accesses));
    inert_line!(
        out,
        "#   near miss: `{}` held at {held} of {accesses} {}accesses",
        near.lock,
        if is_exact { "" } else { "recorded " }
    )?;
    for miss in near.misses.iter().take(PLACES) {
        let count = counted(miss.count, if miss.kind == AccessKind::Read { "read" } else { "write" });
        inert_line!(
            out,
            "#   not at {count}, {}by thread {:?}",
            if miss.count > 1 { "the first " } else { "" },
            miss.thread
        )?;
        miss.stack.iter().take(FRAMES).try_for_each(|frame| inert_line!(out, "#       at {frame}"))?;
    }
    match near.misses.len().saturating_sub(PLACES) {
        0 => Ok(()),
        more => writeln!(out, "#   nor at {}; --format json lists them", counted(more as u64, "more place")),
    }
}
