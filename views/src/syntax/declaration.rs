//! Parses `view name { … }`.

use super::lex::TokenKind;
use super::{Name, Parser};
use crate::Span;
use crate::diagnostic::listed;

pub struct ViewDeclaration {
    pub span: Span,
    pub name: Name,
    /// None asks for it to be inferred.
    pub incompatible: Option<Vec<Name>>,
    pub fields: Vec<(Name, Access)>,
    pub methods: Vec<MethodEntry>,
}

pub struct MethodEntry {
    /// Its span takes in the parameters.
    pub name: Name,
    /// As written, without type arguments, and with `[]` for `...`.
    pub parameters: Vec<String>,
    pub is_preferred: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    None,
    ReadOnly,
    ReadWrite,
    ArrayWrite,
    FieldReadOnly,
    FieldReadWrite,
}

impl Access {
    /// In the order of the variants.
    const WORDS: [(&str, Access); 6] = [
        ("none", Access::None),
        ("readonly", Access::ReadOnly),
        ("readwrite", Access::ReadWrite),
        ("arraywrite", Access::ArrayWrite),
        ("fieldreadonly", Access::FieldReadOnly),
        ("fieldreadwrite", Access::FieldReadWrite),
    ];

    pub fn parse(word: &str) -> Option<Access> {
        Access::WORDS.iter().find(|it| it.0 == word).map(|it| it.1)
    }

    pub fn word(self) -> &'static str {
        Access::WORDS[self as usize].0
    }
}

impl Parser<'_> {
    pub(super) fn is_at_view(&self) -> bool {
        self.peek(0).text == "view" && self.peek(1).kind == TokenKind::Word && self.peek(2).text == "{"
    }

    /// Goes past the declaration, even if it has a mistake.
    pub(super) fn view(&mut self) -> Option<ViewDeclaration> {
        let end = self.closing(self.at + 2, "}");
        let mut view = ViewDeclaration {
            span: self.peek(0).span.to(self.token(end).span),
            name: self.name_at(self.at + 1),
            incompatible: None,
            fields: Vec::new(),
            methods: Vec::new(),
        };
        self.at += 3;
        let outcome = self.entries(&mut view);
        self.at = end + 1;
        outcome.map(|()| view)
    }

    fn entries(&mut self, view: &mut ViewDeclaration) -> Option<()> {
        while !self.eat("}") {
            let first = self.name("a field, a method or `}`")?;
            if self.peek(0).text == "(" {
                view.methods.push(self.method(first)?);
            } else if first.text == "incompatible" && !matches!(&*self.peek(0).text, "," | ":") {
                let views = view.incompatible.get_or_insert_default();
                if self.peek(0).text != ";" {
                    let first = self.name("a view or `;`")?;
                    views.extend(self.names(first, "a view")?);
                }
                self.expect(";")?;
            } else {
                let names = self.names(first, "a field")?;
                if !self.eat(":") {
                    return self.expected("`:` and an access description, or a method's `(`");
                }
                let Some(access) = Access::parse(&self.peek(0).text) else {
                    return self.expected(&listed(Access::WORDS.map(|it| it.0), "or"));
                };
                self.at += 1;
                // The paper's own examples leave it out.
                self.eat(";");
                view.fields.extend(names.into_iter().map(|name| (name, access)));
            }
            // Its grammar has a comma between entries, and its examples have none.
            self.eat(",");
        }
        Some(())
    }

    fn names(&mut self, first: Name, what: &str) -> Option<Vec<Name>> {
        let mut names = vec![first];
        while self.eat(",") {
            names.push(self.name(what)?);
        }
        Some(names)
    }

    fn method(&mut self, mut name: Name) -> Option<MethodEntry> {
        self.expect("(")?;
        let mut parameters = Vec::new();
        while self.peek(0).text != ")" {
            if !parameters.is_empty() && !self.eat(",") {
                return self.expected("`,` or `)`");
            }
            parameters.push(self.parameter()?);
        }
        name.span = name.span.to(self.peek(0).span);
        self.at += 1;
        let is_preferred = self.eat("preferred");
        if !self.eat(";") {
            return self.expected(if is_preferred { "`;`" } else { "`preferred` or `;`" });
        }
        Some(MethodEntry { name, parameters, is_preferred })
    }

    /// It may be copied from the method's declaration, or be only a type.
    fn parameter(&mut self) -> Option<String> {
        while self.eat("final") || self.skip_annotation() {}
        let mut spelling = self.qualified_name("a parameter's type")?.text;
        let mut has_name = false;
        loop {
            if self.peek(0).text == "<" {
                self.at = self.closing(self.at, ">") + 1;
            } else if self.eat("...") || self.eat("[") && self.expect("]").map(|()| true)? {
                spelling.push_str("[]");
            } else if self.eat(".") {
                spelling = format!("{spelling}.{}", self.name("a class")?.text);
            } else if !has_name && self.peek(0).kind == TokenKind::Word {
                (has_name, self.at) = (true, self.at + 1);
            } else if !self.skip_annotation() {
                return Some(spelling);
            }
        }
    }

    /// The `@view` of a view type goes the same way.
    fn skip_annotation(&mut self) -> bool {
        let is_there = self.eat("@") && self.qualified_name("a name").is_some();
        if is_there && self.peek(0).text == "(" {
            self.at = self.closing(self.at, ")") + 1;
        }
        is_there
    }
}
