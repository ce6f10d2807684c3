//! The result of `verify` for people: each field and method, then the findings, so that those stay on the screen.

use std::io::{Result, Write};

use unravel_types::{ActionReport, Breach, MethodReport, Place, Status};

use super::{Evidence, Finding, Report};
use crate::output::{counted, grouped, inert_line};

/// A longer name pushes its line's other columns to the right.
const NAME_WIDTH: usize = 56;

pub fn write(report: &Report, out: &mut dyn Write) -> Result<()> {
    let width = |names: &mut dyn Iterator<Item = &str>| {
        names.map(|it| it.chars().count()).filter(|&it| it <= NAME_WIDTH).max().unwrap_or(0)
    };
    let names = width(&mut report.fields.iter().map(|it| &*it.field));
    let owners = width(&mut report.fields.iter().map(|it| it.owner.as_deref().unwrap_or("-")));
    writeln!(out, "Fields")?;
    for field in report.fields {
        let status = match field.status {
            Status::Proved => "proved",
            Status::GuardKept => "not proved, though its guard is kept",
            Status::NotProved => "not proved",
            Status::Error => "error",
        };
        let (owner, reason) =
            (field.owner.as_deref().unwrap_or("-"), field.reason.as_ref().map(|it| format!(": {it}")));
        inert_line!(
            out,
            "  {:names$}  {owner:owners$}  {status}{}",
            field.field,
            reason.unwrap_or_default()
        )?;
    }
    let names = width(&mut report.methods.iter().map(|it| &*it.signature));
    writeln!(out, "\nMethods")?;
    for method in report.methods {
        inert_line!(out, "  {:names$}  {}", method.signature, method.atomicity)?;
        explain(method, out)?;
    }
    report.findings.iter().try_for_each(|finding| write_finding(finding, out))?;
    writeln!(out)?;
    summarise(report, out)
}

fn explain(method: &MethodReport, out: &mut dyn Write) -> Result<()> {
    let lead = if method.atomicity.contains("cmpd") { "it" } else { "not proved: it" };
    let tell = |action: &ActionReport| format!("{} {} at {}", action.action, action.on, action.stack[0]);
    match &method.actions[..] {
        _ if method.atomicity == "error" => writeln!(out, "      it breaks a guard, or calls what does"),
        [only] => inert_line!(out, "      {lead} {}", tell(only)),
        [first, second] => inert_line!(out, "      {lead} {}, and then {}", tell(first), tell(second)),
        _ => Ok(()),
    }
}

fn write_finding(finding: &Finding, out: &mut dyn Write) -> Result<()> {
    writeln!(out)?;
    inert_line!(out, "{}: {}", finding.rule.name(), finding.subject)?;
    match finding.evidence {
        Evidence::Accesses { owner, accesses } => {
            inert_line!(out, "  {}", missing(owner))?;
            accesses.iter().try_for_each(|access| write_access(access, out))
        }
        Evidence::Actions { signature, actions } => {
            inert_line!(
                out,
                "  {signature} is cmpd: these two actions do not commute with what another thread can do between them."
            )?;
            (1..).zip(actions).try_for_each(|(number, action)| {
                inert_line!(out, "    {number} {} {}", action.action, action.on)?;
                write_stack(&action.stack, out)
            })
        }
    }
}

fn missing(owner: &str) -> String {
    match owner {
        "readonly" => "It is readonly, but is written where another thread may already have it.".to_owned(),
        "thisThread" | "unique" => format!("It is {owner}, but is used with no lock where another thread may have it too."),
        "volatile" => "Its guard is volatile, but the field is not.".to_owned(),
        "none" => "It has no guard, and nothing is known to keep these accesses apart. If that is meant, make it unguarded.".to_owned(),
        "self" => "Its guard is the lock of its own object (self), which is not held here.".to_owned(),
        _ if owner.ends_with("Owner") && !owner.contains('.') => format!("Its guard is {owner}, but a shared object is used here with no owner held."),
        _ => match owner.strip_prefix("writes ") {
            Some(lock) => format!("Its writes are guarded by {lock}, which is not held here."),
            None => format!("Its guard is {owner}, which is not held here."),
        },
    }
}

fn write_access(access: &Breach, out: &mut dyn Write) -> Result<()> {
    writeln!(out, "    {}", if access.is_write { "write" } else { "read" })?;
    write_stack(&access.stack, out)?;
    access.entered.iter().try_for_each(|way| writeln!(out, "        {way}"))
}

fn write_stack(stack: &[Place], out: &mut dyn Write) -> Result<()> {
    stack.iter().try_for_each(|place| inert_line!(out, "        at {place}"))
}

fn summarise(report: &Report, out: &mut dyn Write) -> Result<()> {
    let share = |statuses: Vec<Status>, noun: &str, quality: &str| {
        let (proved, all) =
            (statuses.iter().filter(|&&it| it == Status::Proved).count() as u64, statuses.len() as u64);
        let percentage = (100 * proved).checked_div(all).map(|it| format!(" ({it}%)")).unwrap_or_default();
        format!("{} of {}{percentage} {quality}", grouped(proved), counted(all, noun))
    };
    report.notes.iter().try_for_each(|note| inert_line!(out, "note: {note}"))?;
    match report.open_because {
        Some(cause) => inert_line!(
            out,
            "note: any code is taken to call what is public, since {cause}; --world closed says that none does"
        )?,
        None => writeln!(
            out,
            "note: the class path is taken to be the whole program; --world open says that it is not"
        )?,
    }
    let fields = share(report.fields.iter().map(|it| it.status).collect(), "field", "race-free");
    let methods = share(report.methods.iter().map(|it| it.status).collect(), "method", "atomic");
    writeln!(out, "Proved: {fields}, {methods}.")?;
    if !report.declarations.is_empty() {
        let owners = share(
            report.declarations.iter().map(|it| it.status).collect(),
            "owner",
            "of receivers, parameters and results",
        );
        writeln!(out, "Confirmed: {owners}; --format json lists them.")?;
    }
    writeln!(out, "{}.", counted(report.findings.len() as u64, "finding"))
}
