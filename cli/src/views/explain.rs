//! Shows how each class's views become locks.

use std::io::{Result, Write};

use unravel_views::ClassLocks;

use crate::output::{counted, inert_line};

pub fn write(classes: &[ClassLocks], out: &mut dyn Write) -> Result<()> {
    if classes.is_empty() {
        return writeln!(out, "No class in the sources declares views.");
    }
    for (place, class) in classes.iter().enumerate() {
        out.write_all(if place > 0 { b"\n" } else { b"" })?;
        write_class(class, out)?;
    }
    Ok(())
}

fn write_class(class: &ClassLocks, out: &mut dyn Write) -> Result<()> {
    let ClassLocks { views, is_inferred, graph, locks, .. } = class;
    let or_nothing =
        |items: Vec<String>| if items.is_empty() { "nothing".to_owned() } else { items.join(", ") };
    let names =
        |numbers: Vec<usize>| or_nothing(numbers.into_iter().map(|view| views[view].clone()).collect());
    let width = views.iter().map(|name| name.chars().count()).max().unwrap_or_default();
    inert_line!(
        out,
        "{}: {}, {}",
        class.class,
        counted(views.len() as u64, "view"),
        counted(locks.len() as u64, "lock")
    )?;

    writeln!(out, "  incompatibility graph")?;
    for (view, name) in views.iter().enumerate() {
        let origin = if is_inferred[view] { " (inferred)" } else { "" };
        inert_line!(
            out,
            "    {name:width$}  excludes {}{origin}",
            names(graph.incompatible_with(view).collect())
        )?;
    }
    writeln!(out, "  cliques")?;
    for (number, lock) in (1..).zip(locks) {
        let mut clique = [&lock.shared[..], &lock.exclusive].concat();
        clique.sort_unstable();
        inert_line!(out, "    lock{number}  {{{}}}, a {}", names(clique), lock.kind())?;
    }
    writeln!(out, "  acquiring")?;
    for (view, name) in views.iter().enumerate() {
        let mut taken = Vec::new();
        for (number, lock) in (1..).zip(locks) {
            taken.extend(lock.shared.contains(&view).then(|| format!("lock{number} (shared)")));
            taken.extend(lock.exclusive.contains(&view).then(|| format!("lock{number}")));
        }
        inert_line!(out, "    {name:width$}  takes {}", or_nothing(taken))?;
    }
    Ok(())
}
