//! Splits Java into tokens. It accepts anything, and leaves complaints to javac.

use std::borrow::Cow;

use crate::Span;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TokenKind {
    /// An identifier or a keyword.
    Word,
    Literal,
    TextBlock,
    /// One character, or `->` or `...`.
    Symbol,
    End,
}

#[derive(Clone, Debug)]
pub struct Token<'a> {
    pub kind: TokenKind,
    /// With Unicode escapes decoded. It is empty for literals.
    pub text: Cow<'a, str>,
    pub span: Span,
}

/// Reads characters after the Unicode escapes of JLS 3.3.
#[derive(Clone)]
struct Characters<'a> {
    text: &'a str,
    at: usize,
    /// After an odd number of backslashes, the next cannot begin an escape.
    is_after_backslash: bool,
}

/// The last token is [`TokenKind::End`].
pub fn tokens(text: &str, file: usize) -> Vec<Token<'_>> {
    let (mut rest, mut tokens) = (Characters { text, at: 0, is_after_backslash: false }, Vec::new());
    loop {
        let start = rest.at;
        let kind = match rest.next() {
            None => TokenKind::End,
            Some(' ' | '\t' | '\n' | '\r' | '\u{c}') => continue,
            Some('/') if rest.eat("/") => {
                rest.pass_over(|c| c != '\n' && c != '\r');
                continue;
            }
            Some('/') if rest.eat("*") => {
                while !rest.eat("*/") && rest.next().is_some() {}
                continue;
            }
            Some('"') if rest.eat("\"\"") => rest.quoted("\"\"\"", TokenKind::TextBlock),
            Some('"') => rest.quoted("\"", TokenKind::Literal),
            Some('\'') => rest.quoted("'", TokenKind::Literal),
            Some(first) if is_word_part(first) => {
                rest.pass_over(is_word_part);
                if first.is_ascii_digit() { TokenKind::Literal } else { TokenKind::Word }
            }
            Some(first) => {
                _ = first == '-' && rest.eat(">") || first == '.' && rest.eat("..");
                TokenKind::Symbol
            }
        };
        let written =
            if matches!(kind, TokenKind::Word | TokenKind::Symbol) { &text[start..rest.at] } else { "" };
        let decoded = || Characters { text: written, at: 0, is_after_backslash: false }.collect();
        let text = if written.contains('\\') { Cow::Owned(decoded()) } else { Cow::Borrowed(written) };
        tokens.push(Token { kind, text, span: Span { file, start, end: rest.at } });
        if kind == TokenKind::End {
            return tokens;
        }
    }
}

/// Outside comments and literals, Java has characters beyond ASCII only in identifiers.
fn is_word_part(c: char) -> bool {
    c.is_ascii_alphanumeric() || c == '_' || c == '$' || !c.is_ascii()
}

impl Characters<'_> {
    fn eat(&mut self, expected: &str) -> bool {
        let mut ahead = self.clone();
        let is_there = expected.chars().all(|c| ahead.next() == Some(c));
        if is_there {
            *self = ahead;
        }
        is_there
    }

    fn pass_over(&mut self, test: impl Fn(char) -> bool) {
        let mut ahead = self.clone();
        while ahead.next().is_some_and(&test) {
            *self = ahead.clone();
        }
    }

    fn quoted(&mut self, end: &str, kind: TokenKind) -> TokenKind {
        while !self.eat(end) {
            match self.next() {
                Some('\\') => _ = self.next(),
                Some('\n') if kind == TokenKind::Literal => break,
                Some(_) => {}
                None => break,
            }
        }
        kind
    }

    /// The UTF-16 unit of the escape at `at`, and where it ends.
    fn escape(&self, at: usize) -> Option<(u16, usize)> {
        let digits = self.text[at..].strip_prefix("\\u")?.trim_start_matches('u');
        let unit = digits.get(..4).filter(|it| !it.starts_with('+'))?;
        Some((u16::from_str_radix(unit, 16).ok()?, self.text.len() - digits.len() + 4))
    }
}

impl Iterator for Characters<'_> {
    type Item = char;

    fn next(&mut self) -> Option<char> {
        let c = self.text[self.at..].chars().next()?;
        let Some((unit, end)) = self.escape(self.at).filter(|_| !self.is_after_backslash) else {
            self.at += c.len_utf8();
            self.is_after_backslash = c == '\\' && !self.is_after_backslash;
            return Some(c);
        };
        let second = self.escape(end).filter(|_| (0xD800..0xDC00).contains(&unit));
        self.at = second.map_or(end, |(_, end)| end);
        let units = [unit].into_iter().chain(second.map(|(unit, _)| unit));
        char::decode_utf16(units).next().map(|c| c.unwrap_or(char::REPLACEMENT_CHARACTER))
    }
}
