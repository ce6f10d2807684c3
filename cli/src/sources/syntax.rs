//! Finds things in a line of source. A class file gives only the line, so these are guesses from its text, and
//! a miss costs no more than a wider underline.

use std::ops::Range;

use unravel_analyzer::{Frame, HeldLock, HoldMode};

use super::SourceFile;

/// How far above a method's first statement its `synchronized` is looked for.
const HEADER_LINES: usize = 12;

const LOCK_CALLS: [&str; 6] =
    [".readLock(", ".writeLock(", ".lock(", ".tryLock(", ".lockInterruptibly(", ".withLock"];

/// What to point at in a frame's line.
#[derive(Clone, Copy)]
pub enum Mark<'a> {
    Line,
    /// A field that is read, or a method that is called.
    Name(&'a str),
    Assignment(&'a str),
    Lock(&'a HeldLock),
}

pub struct Spot<'a> {
    pub file: &'a SourceFile,
    /// From 1.
    pub line: usize,
    pub bytes: Range<usize>,
}

impl<'a> Spot<'a> {
    /// What is before the spot in its line, the spot, and what is after it.
    pub fn parts(&self) -> [&'a str; 3] {
        let text = &self.file.lines[self.line - 1];
        [&text[..self.bytes.start], &text[self.bytes.clone()], &text[self.bytes.end..]]
    }

    /// Whether it is a variable that is read and written in one expression, as in `count++`.
    pub fn is_updated(&self) -> bool {
        let [before, _, after] = self.parts();
        is_update(before, after)
    }
}

pub fn spot<'a>(file: &'a SourceFile, frame: &Frame, mark: &Mark) -> Option<Spot<'a>> {
    let line = usize::from(frame.line?);
    let text = file.lines.get(line.checked_sub(1)?)?;
    let is_stored = |found: &Range<usize>| is_store(&text[found.end..]);
    let bytes = match *mark {
        Mark::Line => None,
        Mark::Name(name) => words(text, name).min_by_key(is_stored),
        Mark::Assignment(name) => words(text, name)
            .min_by_key(|it| !is_stored(it) && !is_update(&text[..it.start], &text[it.end..])),
        Mark::Lock(lock) => match taking(file, frame, lock) {
            Some((spot, _)) => return Some(spot),
            None => None,
        },
    };
    let whole = text.len() - text.trim_start().len()..text.trim_end().len();
    Some(Spot { file, line, bytes: bytes.unwrap_or(whole) }).filter(|spot| !spot.bytes.is_empty())
}

pub fn lock_expression(file: &SourceFile, frame: &Frame, lock: &HeldLock) -> Option<String> {
    let (_, expression) = taking(file, frame, lock)?;
    let declares = |line: &String| {
        let modifiers: Vec<&str> =
            line.split(['=', ';']).next().unwrap_or_default().split_whitespace().collect();
        matches!(modifiers[..], ["private" | "protected" | "public", .., name] if name == expression)
            && !modifiers.contains(&"static")
    };
    Some(if file.lines.iter().any(declares) { format!("this.{expression}") } else { expression.to_owned() })
}

/// The code that takes a lock, and the expression for the lock.
fn taking<'a>(file: &'a SourceFile, frame: &Frame, lock: &HeldLock) -> Option<(Spot<'a>, &'a str)> {
    let line = usize::from(frame.line?);
    let text = file.lines.get(line.checked_sub(1)?)?;
    let at = |bytes| Spot { file, line, bytes };
    if lock.mode != HoldMode::Monitor {
        let end = LOCK_CALLS.iter().filter_map(|call| text.find(call)).min()?;
        let receiver = receiver_before(&text[..end]);
        return Some((at(end - receiver.len()..end), receiver)).filter(|_| !receiver.is_empty());
    }
    let method = synchronized_header(file, line, &frame.method).map(|spot| (spot, "this"));
    let mut blocks = words(text, "synchronized").filter_map(|keyword| {
        let inside = parenthesised(text, keyword.end)?;
        Some((at(keyword.start..inside.end + 1), text[inside].trim()))
    });
    match (blocks.next(), blocks.next()) {
        // A synchronized method takes its monitor at the line of its first statement, which may be a block.
        _ if method.is_some() && (lock.class == frame.class || lock.name.ends_with(".class")) => {
            let is_first = |(spot, _): &(Spot, &str)| line - spot.line <= 1 || !text.contains("synchronized");
            method.filter(is_first)
        }
        (Some(block), None) => Some(block),
        (Some(_), Some(_)) => None,
        (None, _) => method,
    }
}

fn synchronized_header<'a>(file: &'a SourceFile, first_statement: usize, method: &str) -> Option<Spot<'a>> {
    let above = (1..=first_statement).rev().take(HEADER_LINES);
    above.map(|line| (line, &file.lines[line - 1])).find_map(|(line, text)| {
        let bytes = words(text, "synchronized").find(|keyword| parenthesised(text, keyword.end).is_none())?;
        words(&text[bytes.end..], method).next().map(|_| Spot { file, line, bytes })
    })
}

/// What is between the parenthesis that follows `from` and its match.
fn parenthesised(text: &str, from: usize) -> Option<Range<usize>> {
    let start = text.len() - text[from..].trim_start().strip_prefix('(')?.len();
    let mut depth = 1;
    let length = text[start..].find(|c| {
        depth += i32::from(c == '(') - i32::from(c == ')');
        depth == 0
    })?;
    Some(start..start + length)
}

/// The chain of names, calls and indices with which `text` ends.
fn receiver_before(text: &str) -> &str {
    let mut depth = 0;
    let is_inside = |&(_, c): &(usize, char)| {
        depth += i32::from(matches!(c, ')' | ']')) - i32::from(matches!(c, '(' | '['));
        depth > 0 || depth == 0 && (is_in_name(c) || matches!(c, '.' | '(' | '['))
    };
    &text[text.char_indices().rev().take_while(is_inside).last().map_or(text.len(), |(start, _)| start)..]
}

fn words<'a>(text: &'a str, word: &'a str) -> impl Iterator<Item = Range<usize>> + 'a {
    let found = text.match_indices(word).map(|(start, it)| start..start + it.len());
    found.filter(|it| !text[..it.start].ends_with(is_in_name) && !text[it.end..].starts_with(is_in_name))
}

fn is_in_name(c: char) -> bool {
    c.is_alphanumeric() || matches!(c, '_' | '$')
}

fn is_store(after: &str) -> bool {
    after.trim_start().strip_prefix('=').is_some_and(|rest| !rest.starts_with('='))
}

fn is_update(before: &str, after: &str) -> bool {
    let before = before.trim_end_matches(|c| is_in_name(c) || c == '.');
    let operators = ["++", "--", "+=", "-=", "*=", "/=", "%=", "|=", "&=", "^=", "<<=", ">>=", ">>>="];
    operators.iter().any(|it| after.trim_start().starts_with(it))
        || before.ends_with("++")
        || before.ends_with("--")
}

#[cfg(test)]
mod tests {
    use super::*;

    const SOURCE: &str = "class A {
        private final Object lock = new Object();
        synchronized void both() {
            synchronized (lock) { if (größe > 0) größe = größeAlt; }
        }
        void explicit() { if (stripes[hash(key)].writeLock().tryLock()) ++this.count; }
    }";

    fn file() -> SourceFile {
        let lines = SOURCE.lines().map(str::to_owned).collect();
        SourceFile { path: "A.java".into(), shown: String::new(), in_repository: None, lines }
    }

    fn frame(method: &str, line: u16) -> Frame {
        Frame { class: "A".into(), method: method.into(), file: None, line: Some(line) }
    }

    #[test]
    fn a_lock_is_named_as_the_source_writes_it() {
        for (frame, class, mode, expected) in [
            (frame("both", 4), "A", HoldMode::Monitor, "this"),
            (frame("both", 4), "java.lang.Object", HoldMode::Monitor, "this.lock"),
            (frame("explicit", 6), "Lock", HoldMode::Exclusive, "stripes[hash(key)]"),
        ] {
            let lock = HeldLock { name: format!("{class}#1"), class: class.into(), mode, stack: Vec::new() };
            assert_eq!(lock_expression(&file(), &frame, &lock).as_deref(), Some(expected));
        }
    }

    #[test]
    fn a_read_and_a_write_in_one_line_are_told_apart() {
        let file = file();
        let after = |mark| spot(&file, &frame("both", 4), &mark).unwrap().parts()[2];
        assert!(after(Mark::Name("größe")).starts_with(" > 0"));
        assert!(after(Mark::Assignment("größe")).starts_with(" = "));
        assert_eq!(after(Mark::Name("absent")), "");
        assert!(spot(&file, &frame("explicit", 6), &Mark::Assignment("count")).unwrap().is_updated());
        assert!(spot(&file, &frame("both", 99), &Mark::Line).is_none());
    }
}
