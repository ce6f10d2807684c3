//! Atomic sets as the annotations of AJ, the Java dialect of Dolby and others, "A Data-Centric Approach to
//! Synchronization". The evidence is in comments.

use std::collections::BTreeSet;
use std::io::{Result, Write};

use unravel_analyzer::AccessKind;
use unravel_analyzer::atomic_sets::{
    AtomicSet, ClassPolicy, ELEMENTS, FieldEvidence, Policy, UnitOfWork, Witness, parameter_types,
};

use crate::output::{counted, grouped, inert_line};
use crate::report::{TraceReport, write_notes};

/// Comments line up at this column, if the code leaves room.
const COMMENT_COLUMN: usize = 56;

pub fn write(policy: &Policy, traces: &[TraceReport], out: &mut dyn Write) -> Result<()> {
    for class in &policy.classes {
        inert_line!(out, "{} {} {{", if class.is_interface { "interface" } else { "class" }, class.name)?;
        write_members(class, out)?;
        for warning in policy.warnings.iter().filter(|warning| warning.class.as_ref() == Some(&class.name)) {
            inert_line!(out, "    // warning: {}", warning.message)?;
        }
        writeln!(out, "}}\n")?;
    }
    let is_listed = |name: &String| policy.classes.iter().any(|class| class.name == *name);
    for warning in policy.warnings.iter().filter(|warning| !warning.class.as_ref().is_some_and(is_listed)) {
        let class = warning.class.as_ref().map_or(String::new(), |class| format!("{class}: "));
        inert_line!(out, "// warning: {class}{}", warning.message)?;
    }
    traces.iter().try_for_each(|trace| write_notes(trace, traces.len() > 1, "// ", out))?;
    writeln!(
        out,
        "// {} and {} from {} ({})",
        counted(policy.classes.iter().map(|class| class.atomic_sets.len() as u64).sum(), "atomic set"),
        counted(policy.warnings.len() as u64, "warning"),
        counted(traces.len() as u64, "trace"),
        counted(traces.iter().map(|trace| trace.summary.events).sum(), "event"),
    )
}

fn write_members(class: &ClassPolicy, out: &mut dyn Write) -> Result<()> {
    let evidence = |name: &String| class.fields.iter().find(|field| field.name == *name);
    for set in &class.atomic_sets {
        let extends = if set.extends.is_empty() {
            String::new()
        } else {
            format!("; one with {}", set.extends.join(", "))
        };
        let code = format!("{}atomicset {};", modifier(set.is_static), set.name);
        write_line(&code, &(counted(set.observations, "observation") + &extends), out)?;
        for field in set.fields.iter().filter_map(evidence) {
            write_field(class, set, field, out)?;
        }
    }
    for field in class.non_atomic.iter().filter_map(evidence) {
        let code = format!("{}{} {};", modifier(field.is_static), type_name(&field.descriptor), field.name);
        let (witnesses, all) = (grouped(field.witnesses), grouped(field.observations));
        write_line(&code, &format!("not atomic: interleaved in {witnesses} of {all}"), out)?;
        field.witness.iter().try_for_each(|witness| write_witness(witness, out))?;
    }
    let is_same_code = |one: &UnitOfWork, other: &UnitOfWork| {
        (&one.method, &one.descriptor, one.block) == (&other.method, &other.descriptor, other.block)
    };
    class.units_of_work.chunk_by(is_same_code).try_for_each(|units| write_method(class, units, out))
}

fn write_field(
    class: &ClassPolicy,
    set: &AtomicSet,
    field: &FieldEvidence,
    out: &mut dyn Write,
) -> Result<()> {
    let own = format!("{}.{}", if set.is_static { "class" } else { "this" }, set.name);
    let (mut annotations, mut comments) = (Vec::new(), vec![grouped(field.observations)]);
    for alias in class.aliases.iter().filter(|alias| alias.field.trim_end_matches(ELEMENTS) == field.name) {
        let (levels, class) = (&alias.field[field.name.len()..], simple_name(&alias.target.class));
        let (annotation, what) = match &alias.target.set {
            Some(set) if levels.is_empty() => (format!("|{set}={own}|"), format!("{class}.{set}")),
            Some(set) => (format!("|{own}{levels}{set}={own}|"), format!("{class}.{set}")),
            None if alias.target.fields == [ELEMENTS] => {
                (format!("|{own}{levels}[]|"), "elements".to_owned())
            }
            // AJ cannot name the state of a class that has no annotations.
            None => (String::new(), format!("contents of {class}")),
        };
        if !annotations.contains(&annotation) {
            annotations.push(annotation);
        }
        comments.push(format!("{what} in {}", grouped(alias.observations)));
    }
    let (modifier, type_name) = (modifier(field.is_static), type_name(&field.descriptor));
    let code = format!("{modifier}atomic({}) {type_name} {}{};", set.name, field.name, annotations.concat());
    write_line(&code, &comments.join("; "), out)?;
    field.witness.iter().try_for_each(|witness| write_witness(witness, out))
}

fn write_witness(witness: &Witness, out: &mut dyn Write) -> Result<()> {
    inert_line!(out, "        // while {} was running:", witness.method)?;
    witness.steps.iter().try_for_each(|step| {
        let verb = if step.kind == AccessKind::Read { "read" } else { "wrote" };
        let who = if step.in_method { "its thread" } else { "thread" };
        let at =
            step.at.as_ref().map_or("in code that was not traced".to_owned(), |frame| format!("at {frame}"));
        inert_line!(out, "        //   {who} \"{}\" {verb} it {at}", step.thread)
    })
}

/// The units are all of one method or block.
fn write_method(class: &ClassPolicy, units: &[UnitOfWork], out: &mut dyn Write) -> Result<()> {
    let UnitOfWork { method, descriptor, parameter_names, block, .. } = &units[0];
    let lifted_from: BTreeSet<&str> =
        units.iter().flat_map(|unit| &unit.lifted_from).map(String::as_str).collect();
    let parameter = |(place, descriptor): (usize, &str)| {
        let annotation = |unit: &UnitOfWork| {
            let (class, set) = (&unit.target.class, unit.target.set.as_deref().unwrap_or_default());
            let is_declared_type = descriptor.replace('/', ".") == format!("L{class};");
            let qualifier = if is_declared_type { String::new() } else { format!("{}.", simple_name(class)) };
            format!("unitfor({qualifier}{set}) ")
        };
        let annotations: Vec<String> =
            units.iter().filter(|unit| unit.parameter == place).map(annotation).collect();
        let name = parameter_names.get(place).cloned().unwrap_or_else(|| format!("arg{place}"));
        format!("{}{} {name}", annotations.concat(), type_name(descriptor))
    };
    let parameters: Vec<String> =
        parameter_types(descriptor).into_iter().enumerate().map(parameter).collect();
    let head = match descriptor.rsplit_once(')') {
        Some((_, result)) if method != "<init>" => format!("{} {method}", type_name(result)),
        _ => simple_name(&class.name).to_owned(),
    };
    let support = |unit: &UnitOfWork| {
        let set = unit.target.set.as_deref().unwrap_or_default();
        format!("{}.{set} in {}", simple_name(&unit.target.class), grouped(unit.observations))
    };
    let mut comments: Vec<String> = units.iter().map(support).collect();
    comments.extend(block.map(|line| format!("only the block at line {line}")));
    comments.extend(
        (!lifted_from.is_empty()).then(|| format!("as in {}", Vec::from_iter(lifted_from).join(", "))),
    );
    write_line(&format!("{head}({});", parameters.join(", ")), &comments.join("; "), out)
}

fn write_line(code: &str, comment: &str, out: &mut dyn Write) -> Result<()> {
    inert_line!(out, "    {code:COMMENT_COLUMN$} // {comment}")
}

fn modifier(is_static: bool) -> &'static str {
    if is_static { "static " } else { "" }
}

fn simple_name(class: &str) -> &str {
    class.rsplit(['.', '/']).next().unwrap_or(class)
}

fn type_name(descriptor: &str) -> String {
    spell_type(descriptor, |class| simple_name(class).replace('$', "."))
}

/// `spell_class` is given an internal name.
pub(super) fn spell_type(descriptor: &str, spell_class: impl Fn(&str) -> String) -> String {
    let element = descriptor.trim_start_matches('[');
    let primitives = ["Zboolean", "Bbyte", "Cchar", "Sshort", "Iint", "Jlong", "Ffloat", "Ddouble", "Vvoid"];
    let name = match element.strip_prefix('L') {
        Some(class) => spell_class(class.trim_end_matches(';')),
        None => primitives.iter().find_map(|entry| entry.strip_prefix(element)).unwrap_or(element).to_owned(),
    };
    name + &"[]".repeat(descriptor.len() - element.len())
}
