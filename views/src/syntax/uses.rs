//! Tells `Type@view` and `acquire (x@view)` from annotations and calls.

use std::ops::RangeInclusive;

use super::lex::TokenKind;
use super::{Name, Parser, Syntax};
use crate::Span;

pub struct ViewType {
    /// Of `@view`.
    pub span: Span,
    pub view: Name,
    /// From the end of the token before the type to the type's start. The modifiers of its variable end in here.
    pub head: RangeInclusive<usize>,
}

pub struct Acquire {
    /// Up to the closing parenthesis.
    pub span: Span,
    /// Each object's expression, with its view.
    pub targets: Vec<(Span, Name)>,
}

/// An annotation may follow these, and none ends a type.
const BEFORE_ANNOTATIONS: &str = "abstract assert case default do else extends final implements instanceof native new \
    permits private protected public return sealed static strictfp super synchronized throw throws transient volatile \
    when yield";

impl Parser<'_> {
    /// No list of parameters or arguments ends with `@ name`.
    pub(super) fn acquire(&mut self) -> Option<Acquire> {
        if self.peek(1).text != "(" {
            return None;
        }
        let (start, close) = (self.at, self.closing(self.at + 1, ")"));
        if self.text_at(close - 2) != "@" || self.token(close - 1).kind != TokenKind::Word {
            return None;
        }
        self.at += 2;
        let targets = self.targets();
        self.at = close + 1;
        let targets = targets?;
        if self.peek(0).text != "{" {
            return self.expected("the block that holds the view");
        }
        Some(Acquire { span: self.token(start).span.to(self.token(close).span), targets })
    }

    fn targets(&mut self) -> Option<Vec<(Span, Name)>> {
        let mut targets = Vec::new();
        loop {
            let object = self.qualified_name("`this`, a variable or a final field")?;
            if !self.eat("@") {
                let span = object.span.to(self.peek(0).span);
                let error =
                    self.diagnostics.error(span, "a view is acquired on `this`, a variable or a final field");
                error.help("put the object in a local variable first, and write `acquire (variable@view)`");
                return None;
            }
            targets.push((object.span, self.name("a view")?));
            if !self.eat(",") {
                return self.expect(")").map(|()| targets);
            }
        }
    }

    /// The parser is at an `@`. In Java, an annotation after a type is on the `[]` or `...` that follows.
    pub(super) fn view_type(&mut self, syntax: &mut Syntax) {
        let is_named = self.peek(1).kind == TokenKind::Word && self.peek(1).text != "interface";
        let Some(first) = self.type_before(self.at).filter(|_| is_named) else { return };
        let view = self.name_at(self.at + 1);
        let span = self.peek(0).span.to(view.span);
        match &*self.peek(2).text {
            "[" | "..." => syntax.array_annotations.push(view),
            "@" | "." | "(" => {}
            _ if self.text_at(self.at - 1) == "]" => {
                self.diagnostics.error(span, "an array cannot have a view type");
            }
            _ if self.peek(2).kind == TokenKind::Word => {
                let before = first.checked_sub(1).map_or(0, |at| self.token(at).span.end);
                syntax.view_types.push(ViewType { span, view, head: before..=self.token(first).span.start });
            }
            _ => {
                _ = self.diagnostics.error(span, "only a parameter or a local variable can have a view type")
            }
        }
    }

    /// The first token of the type that ends just before `end`.
    fn type_before(&self, end: usize) -> Option<usize> {
        let mut at = end.checked_sub(1)?;
        while self.text_at(at) == "]" {
            at = at.checked_sub(2).filter(|&before| self.text_at(before + 1) == "[")?;
        }
        loop {
            let mut depth = 0;
            while depth > 0 || self.text_at(at) == ">" {
                match self.text_at(at) {
                    ">" => depth += 1,
                    "<" => depth -= 1,
                    ";" | "{" | "}" => return None,
                    _ => {}
                }
                at = at.checked_sub(1)?;
            }
            let word = self.token(at);
            if word.kind != TokenKind::Word || BEFORE_ANNOTATIONS.split(' ').any(|it| it == word.text) {
                return None;
            }
            match at.checked_sub(1).map(|before| self.text_at(before)) {
                Some(".") => at = at.checked_sub(2)?,
                Some("@") => return None,
                _ => return Some(at),
            }
        }
    }
}
