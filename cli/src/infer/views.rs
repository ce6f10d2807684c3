//! Atomic sets as a `.views` file for the Views compiler. What the compiler could not check is left in comments.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::io::{Result, Write};

use unravel_analyzer::atomic_sets::{ClassPolicy, ClassViews, MethodName, Policy, ViewPair, parameter_types};
use unravel_views::POLICY_VERSION;

use super::annotations::spell_type;
use crate::output::{Inert, inert_line};
use crate::report::{TraceReport, write_notes};

pub fn write(
    classes: &[ClassViews],
    policy: &Policy,
    traces: &[TraceReport],
    out: &mut dyn Write,
) -> Result<()> {
    writeln!(
        out,
        "// Give this file to `unravel views build` with the sources, or paste the views into their classes."
    )?;
    writeln!(out, "version {POLICY_VERSION};")?;
    for class in classes {
        writeln!(out)?;
        let (pairs, waiting): (Vec<&ViewPair>, Vec<_>) =
            class.pairs.iter().partition(|pair| pair.waiter.is_none());
        for (pair, waiter) in waiting.iter().filter_map(|pair| Some((pair, pair.waiter?))) {
            let (class, set, method) =
                (class.class, &pair.name, format!("{}.{}", waiter.class, signature(waiter)));
            comment(
                "",
                format_args!("{class} gets no views for {set}: {method} waits, which releases no view."),
                out,
            )?;
        }
        if class.is_record || !is_in_java(class.class) {
            comment(
                "",
                format_args!(
                    "{} gets no views: only a class written in Java, and not a record, can.",
                    class.class
                ),
                out,
            )?;
        } else if !pairs.is_empty() {
            let evidence = policy.classes.iter().find(|it| it.name == class.class);
            inert_line!(out, "class {} {{", class.class)?;
            for (place, pair) in pairs.iter().enumerate() {
                out.write_all(if place > 0 { b"\n" } else { b"" })?;
                write_pair(pair, evidence, out)?;
            }
            writeln!(out, "}}")?;
        }
    }
    let mut remarks = Vec::new();
    for class in &policy.classes {
        let statics = class.atomic_sets.iter().filter(|set| set.is_static);
        remarks.extend(statics.map(|set| {
            format!("{}: static fields can be in no view: {}", class.name, set.fields.join(", "))
        }));
        if !class.non_atomic.is_empty() {
            remarks.push(format!(
                "{}: not atomic, so in no view: {}",
                class.name,
                class.non_atomic.join(", ")
            ));
        }
    }
    for warning in &policy.warnings {
        let class = warning.class.as_ref().map_or(String::new(), |class| format!("{class}: "));
        remarks.push(format!("warning: {class}{}", warning.message));
    }
    let mut notes = Vec::new();
    traces.iter().try_for_each(|trace| write_notes(trace, traces.len() > 1, "", &mut notes))?;
    remarks.extend(String::from_utf8_lossy(&notes).lines().map(str::to_owned));
    out.write_all(if remarks.is_empty() { b"" } else { b"\n" })?;
    remarks.iter().try_for_each(|remark| comment("", remark, out))
}

fn write_pair(pair: &ViewPair, evidence: Option<&ClassPolicy>, out: &mut dyn Write) -> Result<()> {
    let [read, write] = ["read", "write"].map(|verb| format!("{verb}{}", pair.name));
    for (field, place) in &pair.strays {
        comment("    ", format_args!("{field} is left out, since {place} uses it with no view."), out)?;
        comment("    ", "Put an `acquire` there, and then add the field.", out)?;
    }
    let views = [
        (&read, write.clone(), "readonly", &pair.readers),
        (&write, format!("{read}, {write}"), "readwrite", &pair.writers),
    ];
    for (name, incompatible, access, methods) in views {
        inert_line!(out, "    view {name} {{")?;
        inert_line!(out, "        incompatible {incompatible};")?;
        // A run does not show that an array never escapes, so it is not declared to be encapsulated.
        let mut by_prefix: BTreeMap<&str, Vec<&str>> = BTreeMap::new();
        for field in &pair.fields {
            by_prefix
                .entry(if field.descriptor.starts_with('[') { "field" } else { "" })
                .or_default()
                .push(&field.name);
        }
        by_prefix.iter().try_for_each(|(prefix, fields)| {
            inert_line!(out, "        {}: {prefix}{access};", fields.join(", "))
        })?;
        for method in methods {
            write_units_of_work(method, evidence, out)?;
            inert_line!(out, "        {} preferred;", signature(method))?;
        }
        writeln!(out, "    }}")?;
    }
    Ok(())
}

/// A preferred method acquires a view only on its own object.
fn write_units_of_work(
    method: &MethodName,
    evidence: Option<&ClassPolicy>,
    out: &mut dyn Write,
) -> Result<()> {
    let units = evidence.iter().flat_map(|class| &class.units_of_work);
    units.filter(|it| (&it.method, &it.descriptor) == (&method.name, &method.descriptor)).try_for_each(
        |unit| {
            let name = unit
                .parameter_names
                .get(unit.parameter)
                .cloned()
                .unwrap_or(format!("parameter {}", unit.parameter + 1));
            let fields = unit.target.fields.join(", ");
            comment(
                "        ",
                format_args!("This was atomic on {name} too ({fields}); an `acquire` would keep it so."),
                out,
            )
        },
    )
}

fn signature(method: &MethodName) -> String {
    let spell_class = |class: &str| {
        let name = class.strip_prefix("java/lang/").filter(|it| !it.contains('/')).unwrap_or(class);
        // The number of a local class cannot follow a dot.
        if name.split('$').skip(1).any(|part| !part.starts_with(char::is_alphabetic)) {
            name.replace('/', ".")
        } else {
            name.replace(['/', '$'], ".")
        }
    };
    let parameters: Vec<String> =
        parameter_types(&method.descriptor).iter().map(|it| spell_type(it, spell_class)).collect();
    format!("{}({})", method.name, parameters.join(", "))
}

/// Other languages, and the JVM itself, name classes in ways that Java cannot.
fn is_in_java(class: &str) -> bool {
    !class.contains("$$Lambda") && class.chars().all(|c| c.is_alphanumeric() || "_$.".contains(c))
}

/// Java would take `\u000a` for the end of the comment.
fn comment(indent: &str, text: impl Display, out: &mut dyn Write) -> Result<()> {
    writeln!(out, "{indent}// {}", Inert(text).to_string().replace('\\', "\\\\"))
}
