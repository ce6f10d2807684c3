//! Errors and warnings about the sources, as data.

use std::ops::Range;

/// Bytes of one of the sources, as the user wrote it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Span {
    pub file: usize,
    pub start: usize,
    pub end: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Severity {
    Error,
    Warning,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Diagnostic {
    /// None only if javac gave none.
    pub span: Option<Span>,
    pub severity: Severity,
    pub message: String,
    /// Other places that explain it.
    pub labels: Vec<Label>,
    pub notes: Vec<String>,
    pub help: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Label {
    pub span: Span,
    pub text: String,
}

#[derive(Default)]
pub struct Diagnostics {
    all: Vec<Diagnostic>,
    /// Code under `@SuppressWarnings("views")`.
    quiet: Vec<Span>,
}

impl Span {
    pub fn range(self) -> Range<usize> {
        self.start..self.end
    }

    pub(crate) fn to(self, last: Span) -> Span {
        Span { end: last.end, ..self }
    }

    pub(crate) fn contains(self, other: Span) -> bool {
        self.file == other.file && self.start <= other.start && other.end <= self.end
    }
}

impl Diagnostic {
    pub(crate) fn label(
        &mut self,
        span: impl Into<Option<Span>>,
        text: impl Into<String>,
    ) -> &mut Diagnostic {
        self.labels.extend(span.into().map(|span| Label { span, text: text.into() }));
        self
    }

    pub(crate) fn note(&mut self, text: impl Into<String>) -> &mut Diagnostic {
        self.notes.push(text.into());
        self
    }

    pub(crate) fn help(&mut self, text: impl Into<String>) -> &mut Diagnostic {
        self.help = Some(text.into());
        self
    }
}

impl Diagnostics {
    pub fn add(&mut self, severity: Severity, span: Option<Span>, message: String) -> &mut Diagnostic {
        let place = self.all.len();
        self.all.push(Diagnostic {
            span,
            severity,
            message,
            labels: Vec::new(),
            notes: Vec::new(),
            help: None,
        });
        &mut self.all[place]
    }

    pub fn error(&mut self, span: Span, message: impl Into<String>) -> &mut Diagnostic {
        self.add(Severity::Error, Some(span), message.into())
    }

    pub fn warning(&mut self, span: Span, message: impl Into<String>) -> &mut Diagnostic {
        self.add(Severity::Warning, Some(span), message.into())
    }

    /// Drops the warnings about views that lie inside, from now on and before.
    pub fn quieten(&mut self, span: Span) {
        self.quiet.push(span);
    }

    pub fn has_errors(&self) -> bool {
        self.all.iter().any(|it| it.severity == Severity::Error)
    }

    /// The body of a loop is checked more than once, so there are repeats to drop.
    pub fn sorted(mut self) -> Vec<Diagnostic> {
        let is_quiet = |span| self.quiet.iter().any(|quiet| quiet.contains(span));
        self.all.retain(|it| it.severity == Severity::Error || !it.span.is_some_and(is_quiet));
        self.all.sort();
        self.all.dedup_by(|one, other| (one.span, &one.message) == (other.span, &other.message));
        self.all
    }
}

/// `a`, `b` or `c`, with the quotes, where `conjunction` is "or".
pub fn listed(names: impl IntoIterator<Item = impl AsRef<str>>, conjunction: &str) -> String {
    let mut names: Vec<String> = names.into_iter().map(|name| format!("`{}`", name.as_ref())).collect();
    let last = names.pop().unwrap_or_default();
    if names.is_empty() { last } else { format!("{} {conjunction} {last}", names.join(", ")) }
}
