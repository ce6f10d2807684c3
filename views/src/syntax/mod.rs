//! Finds the constructs that views add to Java. Each is a sequence of tokens that Java itself never has, so `view` and
//! `acquire` need not be keywords.

mod declaration;
mod lex;
mod uses;

use std::ops::Range;

pub use declaration::{Access, MethodEntry, ViewDeclaration};
pub use uses::{Acquire, ViewType};

use self::lex::{Token, TokenKind};
use crate::Span;
use crate::diagnostic::Diagnostics;

/// Of `.views` files.
pub const POLICY_VERSION: u32 = 1;

#[derive(Clone, Debug)]
pub struct Name {
    pub text: String,
    pub span: Span,
}

#[derive(Default)]
pub struct Syntax {
    pub views: Vec<ViewDeclaration>,
    pub view_types: Vec<ViewType>,
    pub acquires: Vec<Acquire>,
    /// The `name` of each `Type@name[]`. It is Java if that is an annotation.
    pub array_annotations: Vec<Name>,
    /// The name after each `class`, `interface`, `enum` and `record`.
    pub class_names: Vec<Name>,
    pub text_blocks: Vec<Range<usize>>,
    pub package: Option<String>,
    pub module: Option<String>,
    /// In a `.views` file, the classes by their binary names.
    pub classes: Vec<(Name, Vec<ViewDeclaration>)>,
}

struct Parser<'a> {
    text: &'a str,
    tokens: Vec<Token<'a>>,
    at: usize,
    diagnostics: &'a mut Diagnostics,
}

/// Whether javac would be given this text just as it is.
pub fn is_plain_java(text: &str) -> bool {
    let mut diagnostics = Diagnostics::default();
    Syntax::of_java(text, 0, &mut diagnostics).places().next().is_none() && !diagnostics.has_errors()
}

impl Syntax {
    pub fn of_java(text: &str, file: usize, diagnostics: &mut Diagnostics) -> Syntax {
        let mut parser = Parser { text, tokens: lex::tokens(text, file), at: 0, diagnostics };
        let mut syntax = Syntax::default();
        while parser.peek(0).kind != TokenKind::End {
            let (token, before) = (parser.peek(0), parser.at.checked_sub(1).map(|at| parser.text_at(at)));
            let (is_before_word, start) = (parser.peek(1).kind == TokenKind::Word, parser.at);
            match &*token.text {
                "view" if matches!(before, None | Some("{" | "}" | ";")) && parser.is_at_view() => {
                    syntax.views.extend(parser.view());
                }
                "acquire" => syntax.acquires.extend(parser.acquire()),
                "@" => parser.view_type(&mut syntax),
                "class" | "interface" | "enum" | "record" if is_before_word => {
                    syntax.class_names.push(parser.name_at(start + 1));
                }
                "package" | "module"
                    if is_before_word
                        && before != Some(".")
                        && syntax.class_names.is_empty()
                        && syntax.module.is_none() =>
                {
                    let name = if token.text == "package" { &mut syntax.package } else { &mut syntax.module };
                    parser.at += 1;
                    *name = parser.qualified_name("a name").map(|it| it.text);
                }
                _ if token.kind == TokenKind::TextBlock => syntax.text_blocks.push(token.span.range()),
                _ => {}
            }
            parser.at = parser.at.max(start + 1);
        }
        syntax
    }

    /// `version 1;` and then any number of `class a.B { views }`.
    pub fn of_policy(text: &str, file: usize, diagnostics: &mut Diagnostics) -> Syntax {
        let mut parser = Parser { text, tokens: lex::tokens(text, file), at: 0, diagnostics };
        Syntax { classes: parser.policy().unwrap_or_default(), ..Syntax::default() }
    }

    /// Where each construct begins.
    pub fn places(&self) -> impl Iterator<Item = usize> {
        let views = self.views.iter().map(|it| it.span.start);
        views
            .chain(self.view_types.iter().map(|it| it.span.start))
            .chain(self.acquires.iter().map(|it| it.span.start))
    }
}

impl<'a> Parser<'a> {
    fn policy(&mut self) -> Option<Vec<(Name, Vec<ViewDeclaration>)>> {
        if self.eat("version") {
            let span = self.peek(0).span;
            if self.text[span.range()] != POLICY_VERSION.to_string() {
                self.diagnostics
                    .error(span, format!("this unravel reads version {POLICY_VERSION} of .views files"));
                return None;
            }
            self.at += 1;
            self.expect(";")?;
        }
        let mut classes = Vec::new();
        while self.peek(0).kind != TokenKind::End {
            self.expect("class")?;
            let (name, mut views) = (self.qualified_name("the binary name of a class")?, Vec::new());
            self.expect("{")?;
            while !self.eat("}") {
                if !self.is_at_view() {
                    return self.expected("`view`, a name and `{`");
                }
                views.extend(self.view());
            }
            classes.push((name, views));
        }
        Some(classes)
    }

    fn token(&self, at: usize) -> &Token<'a> {
        &self.tokens[at.min(self.tokens.len() - 1)]
    }

    fn peek(&self, ahead: usize) -> &Token<'a> {
        self.token(self.at + ahead)
    }

    fn text_at(&self, at: usize) -> &str {
        &self.token(at).text
    }

    fn name_at(&self, at: usize) -> Name {
        Name { text: self.text_at(at).to_owned(), span: self.token(at).span }
    }

    fn eat(&mut self, text: &str) -> bool {
        let is_there = self.peek(0).text == text;
        self.at += usize::from(is_there);
        is_there
    }

    fn expect(&mut self, text: &str) -> Option<()> {
        if self.eat(text) { Some(()) } else { self.expected(&format!("`{text}`")) }
    }

    fn expected<T>(&mut self, what: &str) -> Option<T> {
        let span = self.peek(0).span;
        self.diagnostics.error(span, format!("expected {what}"));
        None
    }

    fn name(&mut self, what: &str) -> Option<Name> {
        if self.peek(0).kind != TokenKind::Word {
            return self.expected(what);
        }
        self.at += 1;
        Some(self.name_at(self.at - 1))
    }

    fn qualified_name(&mut self, what: &str) -> Option<Name> {
        let mut name = self.name(what)?;
        while self.peek(0).text == "." && self.peek(1).kind == TokenKind::Word {
            name = Name {
                text: format!("{}.{}", name.text, self.peek(1).text),
                span: name.span.to(self.peek(1).span),
            };
            self.at += 2;
        }
        Some(name)
    }

    /// The token that closes the bracket at `at`, or else the end.
    fn closing(&self, at: usize, close: &str) -> usize {
        let mut depth = 0;
        let is_match = |token: &Token| {
            depth += i32::from(token.text == self.tokens[at].text) - i32::from(token.text == close);
            depth == 0
        };
        self.tokens[at..].iter().position(is_match).map_or(self.tokens.len() - 1, |length| at + length)
    }
}

#[cfg(test)]
mod tests;
