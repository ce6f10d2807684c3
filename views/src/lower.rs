//! Gives javac plain Java, and brings what it says back to the user's own text.

use crate::diagnostic::{Diagnostics, Severity};
use crate::javac::outline::Outline;
use crate::javac::tree::Node;
use crate::javac::{Class, Input, Javac, Message, Place, Reply, Request};
use crate::splice::{Edits, Spliced};
use crate::syntax::{Name, Syntax};
use crate::{Error, Source, Span};

pub struct Program<'a> {
    pub sources: &'a [Source],
    /// One for each source.
    pub syntax: Vec<Syntax>,
    /// Which sources are Java.
    pub java_files: Vec<usize>,
}

#[derive(Default)]
pub struct Attributed {
    /// Supertypes come first.
    pub outlines: Vec<Outline>,
    /// The files that have anything to do with views.
    pub units: Vec<Node>,
}

impl Program<'_> {
    pub fn parse<'a>(sources: &'a [Source], diagnostics: &mut Diagnostics) -> Program<'a> {
        let parse = |(file, source): (usize, &Source)| {
            let parse = if source.is_java() { Syntax::of_java } else { Syntax::of_policy };
            parse(&source.text, file, diagnostics)
        };
        let syntax = sources.iter().enumerate().map(parse).collect();
        Program {
            sources,
            syntax,
            java_files: (0..sources.len()).filter(|&file| sources[file].is_java()).collect(),
        }
    }

    pub fn module(&self) -> Option<&str> {
        let is_descriptor = |&&file: &&usize| self.sources[file].file_name() == "module-info.java";
        self.syntax[*self.java_files.iter().find(is_descriptor)?].module.as_deref()
    }

    pub fn text(&self, span: Span) -> &str {
        self.sources[span.file].text.get(span.range()).unwrap_or_default()
    }

    pub fn attribute(&self, javac: &mut Javac, diagnostics: &mut Diagnostics) -> Result<Attributed, Error> {
        let lowered: Vec<Spliced> = self.java_files.iter().map(|&file| self.without_views(file)).collect();
        let named = self.syntax.iter().flat_map(|syntax| &syntax.classes).map(|(name, _)| name.text.as_str());
        let mut attributed = Attributed::default();
        let mut messages = Vec::new();
        for reply in javac.ask(Request::Attribute, &self.inputs(&lowered), &Vec::from_iter(named))? {
            match reply {
                Reply::Message(message) => messages.push(message),
                Reply::Outline(outline) => attributed.outlines.push(outline),
                Reply::Unit { file, nodes } => {
                    attributed.units.extend(Node::assemble(nodes, self.java_files[file], &lowered[file]));
                }
                _ => {}
            }
        }
        messages.into_iter().for_each(|message| self.report(message, &lowered, diagnostics));
        Ok(attributed)
    }

    /// `generated` has one text for each Java file. The classes name their files by their place in it.
    pub fn compile(
        &self,
        generated: &[Spliced],
        javac: &mut Javac,
        diagnostics: &mut Diagnostics,
    ) -> Result<Vec<Class>, Error> {
        let mut classes = Vec::new();
        for reply in javac.ask(Request::Compile, &self.inputs(generated), &[])? {
            match reply {
                // Its warnings came the first time.
                Reply::Message(message) if message.is_error => self.report(message, generated, diagnostics),
                Reply::Class(class) => classes.push(class),
                _ => {}
            }
        }
        Ok(classes)
    }

    /// An `acquire` becomes a `synchronized`, which has the same flow and makes javac resolve the objects.
    fn without_views(&self, file: usize) -> Spliced {
        let (syntax, mut edits) = (&self.syntax[file], Edits::default());
        syntax.views.iter().for_each(|view| edits.replace(view.span.range(), " "));
        syntax.view_types.iter().for_each(|view_type| edits.replace(view_type.span.range(), " "));
        for acquire in &syntax.acquires {
            let (mut from, mut filler) = (acquire.span.start, "synchronized (new java.lang.Object[] {");
            for (object, _) in &acquire.targets {
                edits.replace(from..object.start, filler);
                (from, filler) = (object.end, ", ");
            }
            edits.replace(from..acquire.span.end, "})");
        }
        edits.apply(&self.sources[file].text)
    }

    fn inputs<'a>(&self, texts: &'a [Spliced]) -> Vec<Input<'a>> {
        let input = |(&file, spliced): (&usize, &'a Spliced)| Input {
            name: self.sources[file].file_name(),
            text: &spliced.text,
            marks: self.syntax[file].places().map(|place| spliced.spliced(place)).collect(),
        };
        self.java_files.iter().zip(texts).map(input).collect()
    }

    fn report(&self, message: Message, texts: &[Spliced], diagnostics: &mut Diagnostics) {
        let span = message.place.map(|place| self.span_of(&place, &texts[place.file]));
        let array_annotation = span.and_then(|span| {
            self.syntax[span.file].array_annotations.iter().find(|name| name.span == span && message.is_error)
        });
        if let Some(name) = array_annotation.filter(|name| self.declares_view(name)) {
            diagnostics.error(name.span, "the elements of an array cannot have a view type");
            return;
        }
        let severity = if message.is_error { Severity::Error } else { Severity::Warning };
        let mut lines =
            message.text.lines().map(|line| line.split_whitespace().collect::<Vec<_>>().join(" "));
        let diagnostic = diagnostics.add(severity, span, lines.next().unwrap_or_default());
        diagnostic.notes.extend(lines);
        if array_annotation.is_some() {
            diagnostic.note("before `[]` or `...` this is an annotation; the elements of an array cannot have a view type");
        }
    }

    fn declares_view(&self, name: &Name) -> bool {
        let mut views =
            self.syntax.iter().flat_map(|it| it.views.iter().chain(it.classes.iter().flat_map(|it| &it.1)));
        views.any(|view| view.name.text == name.text)
    }

    /// What javac blames may be a whole method. Then it is the word at its caret.
    fn span_of(&self, place: &Place, spliced: &Spliced) -> Span {
        let file = self.java_files[place.file];
        let whole = spliced.original_range(place.start..place.end);
        let text = &self.sources[file].text;
        if text.get(whole.clone()).is_some_and(|it| !it.is_empty() && !it.contains('\n')) {
            return Span { file, start: whole.start, end: whole.end };
        }
        let point = spliced.original(place.point).min(text.len());
        let start = (0..=point).rfind(|&at| text.is_char_boundary(at)).unwrap_or_default();
        Span { file, start, end: text.len() - text[start..].trim_start_matches(char::is_alphanumeric).len() }
    }
}
