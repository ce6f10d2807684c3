//! Finds the declarations of fields in Java source. It works on bytes, so that a patch keeps the file's encoding.

use std::ops::Range;

#[derive(Default)]
pub struct Outline {
    pub package: String,
    pub imports: Vec<String>,
    /// Where the last `package` or `import` ends.
    pub header_end: Option<usize>,
    pub fields: Vec<FieldDeclaration>,
}

/// One statement, which may declare several. Those of local and anonymous classes are not found.
pub struct FieldDeclaration {
    /// The binary name without its package.
    pub class: String,
    pub names: Vec<String>,
    /// Of its first annotation or modifier.
    pub start: usize,
    pub is_guarded: bool,
}

struct Parser<'a> {
    source: &'a [u8],
    tokens: Vec<Range<usize>>,
    next: usize,
    outline: Outline,
}

/// Deeper classes are passed over.
const MOST_NESTING: usize = 64;

pub fn outline(source: &[u8]) -> Outline {
    let mut parser = Parser { source, tokens: tokens(source), next: 0, outline: Outline::default() };
    parser.members(&[]);
    parser.outline
}

/// Words, literals and single marks.
fn tokens(source: &[u8]) -> Vec<Range<usize>> {
    let (mut tokens, mut at) = (Vec::new(), if source.starts_with(b"\xEF\xBB\xBF") { 3 } else { 0 });
    while at < source.len() {
        let rest = &source[at..];
        let until = |from: usize, end: &[u8], has_escapes: bool| {
            let mut at = from;
            while at < rest.len() && !rest[at..].starts_with(end) {
                at += if has_escapes && rest[at] == b'\\' { 2 } else { 1 };
            }
            (at + end.len()).min(rest.len())
        };
        let (length, is_token) = match rest {
            [b'/', b'/', ..] => {
                (rest.iter().position(|it| b"\r\n".contains(it)).unwrap_or(rest.len()), false)
            }
            [b'/', b'*', ..] => (until(2, b"*/", false), false),
            [b'"', b'"', b'"', ..] => (until(3, b"\"\"\"", true), true),
            [b'"' | b'\'', ..] => (until(1, &rest[..1], true), true),
            _ => (
                rest.iter().take_while(|&&byte| is_in_word(byte)).count().max(1),
                !rest[0].is_ascii_whitespace(),
            ),
        };
        tokens.extend(is_token.then_some(at..at + length));
        at += length;
    }
    tokens
}

fn is_in_word(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'$' | 0x80..)
}

impl<'a> Parser<'a> {
    /// Empty past the end.
    fn token(&self, index: usize) -> &'a [u8] {
        self.tokens.get(index).map_or(&[], |range| &self.source[range.clone()])
    }

    fn text(&self, indices: Range<usize>) -> String {
        indices.map(|index| String::from_utf8_lossy(self.token(index))).collect()
    }

    /// Passes one token, or a bracket with all up to its match.
    fn skip(&mut self) {
        let mut depth = 0_usize;
        loop {
            match self.token(self.next) {
                b"(" | b"{" | b"[" => depth += 1,
                b")" | b"}" | b"]" => depth = depth.saturating_sub(1),
                b"" => return,
                _ => {}
            }
            self.next += 1;
            if depth == 0 {
                return;
            }
        }
    }

    fn skip_to(&mut self, ends: &[&[u8]]) {
        while !ends.contains(&self.token(self.next)) && self.next < self.tokens.len() {
            self.skip();
        }
    }

    fn members(&mut self, classes: &[String]) {
        while !matches!(self.token(self.next), b"}" | b"") {
            self.member(classes);
        }
        self.next += 1;
    }

    fn member(&mut self, classes: &[String]) {
        let (first, mut names, mut angles, mut is_guarded, mut is_in_value) =
            (self.next, Vec::new(), 0_usize, false, false);
        loop {
            let (token, previous, following) =
                (self.token(self.next), self.token(self.next.wrapping_sub(1)), self.token(self.next + 1));
            match token {
                b"" | b"}" => return,
                b"package" | b"import" if classes.is_empty() => return self.header(token == b"package"),
                b"@" if following != b"interface" => {
                    self.next += 2;
                    while self.token(self.next) == b"." {
                        self.next += 2;
                    }
                    is_guarded |= self.token(self.next - 1) == b"GuardedBy";
                    if self.token(self.next) != b"(" {
                        continue;
                    }
                }
                b"class" | b"interface" | b"enum" if !is_in_value => return self.class(classes),
                b"record"
                    if !is_in_value
                        && following != b"="
                        && matches!(self.token(self.next + 2), b"(" | b"<") =>
                {
                    return self.class(classes);
                }
                b"(" | b"{" if !is_in_value => {
                    self.skip_to(&[b"{", b";"]);
                    return self.skip();
                }
                // In a value it is a comparison, unless a type's name or a dot comes before it.
                b"<" if !is_in_value
                    || previous == b"."
                    || previous.first().is_some_and(u8::is_ascii_uppercase)
                        && previous.iter().any(u8::is_ascii_lowercase) =>
                {
                    angles += 1
                }
                b">" => angles = angles.saturating_sub(1),
                b"=" => is_in_value = true,
                b"," if angles == 0 => is_in_value = false,
                b";" => break,
                _ if !is_in_value
                    && angles == 0
                    && is_in_word(token[0])
                    && self.ends_declarator(self.next + 1) =>
                {
                    names.push(self.text(self.next..self.next + 1));
                }
                _ => {}
            }
            self.skip();
        }
        self.next += 1;
        if !names.is_empty() {
            let (class, start) = (classes.join("$"), self.tokens[first].start);
            self.outline.fields.push(FieldDeclaration { class, names, start, is_guarded });
        }
    }

    fn ends_declarator(&self, mut index: usize) -> bool {
        while matches!(self.token(index), b"[" | b"]") {
            index += 1;
        }
        matches!(self.token(index), b"=" | b"," | b";")
    }

    fn header(&mut self, is_package: bool) {
        let first = self.next + 1;
        self.skip_to(&[b";"]);
        let name = self.text(first..self.next);
        if is_package {
            self.outline.package = name;
        } else {
            self.outline.imports.push(name);
        }
        self.outline.header_end = self.tokens.get(self.next).map(|range| range.end);
        self.next += 1;
    }

    fn class(&mut self, outer: &[String]) {
        let (is_enum, name) = (self.token(self.next) == b"enum", self.text(self.next + 1..self.next + 2));
        self.skip_to(&[b"{"]);
        if outer.len() == MOST_NESTING {
            return self.skip();
        }
        self.next += 1;
        if is_enum {
            self.skip_to(&[b";", b"}"]);
        }
        self.members(&[outer, &[name]].concat());
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn fields_are_told_from_all_that_looks_like_them() {
        let source = r#"package a.b; import java.util.*; /* int comment; */
            @Deprecated(since = "1") class A<T extends Map<T, T>> {
                static { int local; } // int line;
                private Map<String, int[]> map = new HashMap<String, int[]>(), other[] = { null };
                @x.GuardedBy("this") String text = "; int string; \" {", block = """
                    " int inside; """;
                <U> U method(int parameter) throws E, F { int local; return new U() { int anonymous; }; }
                abstract void none();
                boolean less = MAX < 2, brace = '}' == A.class.hashCode();
                enum E { ONE { int body; }, TWO; int size; }
                record R(int component) { static int count; }
                Runnable record = () -> { int local; };
            }"#;
        let outline = super::outline(source.as_bytes());
        let found = outline
            .fields
            .iter()
            .map(|it| format!("{}:{}{}", it.class, it.names.join("+"), if it.is_guarded { "!" } else { "" }));
        assert_eq!(
            Vec::from_iter(found).join(" "),
            "A:map+other A:text+block! A:less+brace A$E:size A$R:count A:record"
        );
        assert_eq!((&*outline.package, &*outline.imports), ("a.b", &["java.util.*".to_owned()][..]));
    }
}
