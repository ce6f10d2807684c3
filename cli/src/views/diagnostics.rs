//! Shows errors and warnings with the lines that they are about.

use annotate_snippets::{AnnotationKind, Group, Level, Renderer, Snippet};
use anyhow::Result;
use unravel_views::{Diagnostic, Severity, Source};

use crate::output::{Destination, Inert, counted, inert_line};

/// As with javac. The rest are only counted.
const MOST_SHOWN: usize = 100;

pub fn tell(diagnostics: &[Diagnostic], sources: &[Source]) -> Result<()> {
    let renderer = if Destination::Stderr.takes_colour() { Renderer::styled() } else { Renderer::plain() };
    let of = |severity| diagnostics.iter().filter(move |it| it.severity == severity);
    Destination::Stderr.write(|out| {
        let mut counts = Vec::new();
        // Errors come last, where they are seen.
        for (severity, noun) in [(Severity::Warning, "warning"), (Severity::Error, "error")] {
            for diagnostic in of(severity).take(MOST_SHOWN) {
                let text = renderer.render(&[group(diagnostic, sources)]);
                // The renderer makes most control characters visible, and its colours are the only escapes left.
                let lines =
                    text.split('\n').map(|line| line.split('\u{1b}').map(|part| Inert(part).to_string()));
                lines
                    .into_iter()
                    .try_for_each(|parts| writeln!(out, "{}", Vec::from_iter(parts).join("\u{1b}")))?;
                writeln!(out)?;
            }
            let count = of(severity).count();
            let cut = if count > MOST_SHOWN {
                format!(" (the first {MOST_SHOWN} are shown)")
            } else {
                String::new()
            };
            counts.extend((count > 0).then(|| counted(count as u64, noun) + &cut));
        }
        counts.reverse();
        if counts.is_empty() { Ok(()) } else { inert_line!(out, "{}", counts.join(" and ")) }
    })
}

fn group<'a>(diagnostic: &'a Diagnostic, sources: &'a [Source]) -> Group<'a> {
    let inert = |text: &str| Inert(text).to_string();
    let level = if diagnostic.severity == Severity::Error { Level::ERROR } else { Level::WARNING };
    let primary = diagnostic.span.map(|span| (span, AnnotationKind::Primary.span(span.range())));
    let labels = diagnostic
        .labels
        .iter()
        .map(|it| (it.span, AnnotationKind::Context.span(it.span.range()).label(inert(&it.text))));
    let mut annotations: Vec<_> = primary.into_iter().chain(labels).collect();
    annotations.sort_by_key(|(span, _)| (Some(span.file) != diagnostic.span.map(|it| it.file), span.file));
    let snippets = annotations.chunk_by(|one, other| one.0.file == other.0.file).map(|in_file| {
        let source = &sources[in_file[0].0.file];
        let snippet = Snippet::source(&source.text).path(Inert(source.path.display()).to_string());
        snippet.annotations(in_file.iter().map(|(_, annotation)| annotation.clone()))
    });
    Group::with_title(level.primary_title(inert(&diagnostic.message)))
        .elements(snippets)
        .elements(diagnostic.notes.iter().map(|note| Level::NOTE.message(inert(note))))
        .elements(diagnostic.help.iter().map(|help| Level::HELP.message(inert(help))))
}
