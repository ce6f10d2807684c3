//! Edits a text, and maps places between the two versions.

use std::ops::Range;

#[derive(Default)]
pub struct Edits(Vec<(Range<usize>, String)>);

pub struct Spliced {
    pub text: String,
    /// For each edit in order, what it took out and what it put in.
    changes: Vec<(Range<usize>, Range<usize>)>,
}

impl Edits {
    pub fn replace(&mut self, range: Range<usize>, text: impl Into<String>) {
        self.0.push((range, text.into()));
    }

    /// Insertions at one place keep their order.
    pub fn insert(&mut self, at: usize, text: impl Into<String>) {
        self.replace(at..at, text);
    }

    /// An edit that begins inside what another replaces is dropped.
    pub fn apply(mut self, original: &str) -> Spliced {
        self.0.sort_by_key(|(range, _)| (range.start, range.end));
        let (mut text, mut changes, mut done) = (String::with_capacity(original.len()), Vec::new(), 0);
        for (range, new) in self.0 {
            if range.start >= done {
                text.push_str(&original[done..range.start]);
                done = range.end;
                changes.push((range, text.len()..text.len() + new.len()));
                text.push_str(&new);
            }
        }
        text.push_str(&original[done..]);
        Spliced { text, changes }
    }
}

impl Spliced {
    pub fn is_changed(&self) -> bool {
        !self.changes.is_empty()
    }

    /// New text goes back to where its edit began.
    pub fn original(&self, offset: usize) -> usize {
        match self.changes[..self.changes.partition_point(|(_, new)| new.start <= offset)].last() {
            None => offset,
            Some((old, new)) if offset < new.end => old.start,
            Some((old, new)) => old.end + offset - new.end,
        }
    }

    /// The range takes in neither an edit just before it nor one just after.
    pub fn original_range(&self, range: Range<usize>) -> Range<usize> {
        let start = self.original(range.start);
        start..if range.is_empty() { start } else { self.original_end(range.end).max(start) }
    }

    fn original_end(&self, end: usize) -> usize {
        match self.changes[..self.changes.partition_point(|(_, new)| new.start < end)].last() {
            None => end,
            Some((old, new)) => old.end + end.saturating_sub(new.end),
        }
    }

    /// Replaced text goes to where its replacement begins.
    pub fn spliced(&self, offset: usize) -> usize {
        match self.changes[..self.changes.partition_point(|(old, _)| old.start <= offset)].last() {
            None => offset,
            Some((old, new)) if offset < old.end => new.start,
            Some((old, new)) => new.end + offset - old.end,
        }
    }

    /// For each of its lines, the original line of the first thing on it. Lines count from 1.
    pub fn original_lines(&self, original: &str) -> Vec<usize> {
        let ends: Vec<usize> = original.match_indices('\n').map(|(at, _)| at).collect();
        let mut start = 0;
        let line_of = |line: &str| {
            let first = self.original(start + line.len() - line.trim_start_matches([' ', '\t']).len());
            start += line.len();
            ends.partition_point(|&end| end < first) + 1
        };
        self.text.split_inclusive('\n').map(line_of).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::Edits;

    #[test]
    fn places_map_both_ways() {
        let (original, mut edits) = ("one @x two\nthree\n", Edits::default());
        edits.replace(3..6, "");
        edits.insert(4, "dropped");
        edits.insert(10, "\nadded");
        let spliced = edits.apply(original);
        assert_eq!(spliced.text, "one two\nadded\nthree\n");
        assert_eq!(
            [0..3, 4..7, 14..19].map(|it| &original[spliced.original_range(it)]),
            ["one", "two", "three"]
        );
        assert_eq!([4, 7, 11].map(|at| spliced.spliced(at)), [3, 4, 14]);
        assert_eq!(spliced.original_lines(original), [1, 1, 2]);
    }
}
