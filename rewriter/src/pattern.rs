//! Name patterns, in which `*` matches any run of characters.

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Pattern {
    text: String,
    /// Where the first and last `*` are. Most names fail on what lies outside them, which is quick to test.
    stars: Option<(usize, usize)>,
}

impl Pattern {
    pub fn new(text: &str) -> Pattern {
        Pattern { text: text.to_owned(), stars: text.find('*').zip(text.rfind('*')) }
    }

    pub fn as_str(&self) -> &str {
        &self.text
    }

    /// What every match begins with.
    pub fn prefix(&self) -> &str {
        &self.text[..self.stars.map_or(self.text.len(), |(first, _)| first)]
    }

    #[inline(always)]
    pub fn matches(&self, name: &str) -> bool {
        let Some((first, last)) = self.stars else { return self.text == name };
        let (head, end) = (&self.text[..first], &self.text[last + 1..]);
        // Packages share long beginnings, so the last byte of the head rules out most names without a call.
        if first > 0 && name.as_bytes().get(first - 1) != head.as_bytes().last() {
            return false;
        }
        let Some(rest) = name.strip_prefix(head).and_then(|rest| rest.strip_suffix(end)) else {
            return false;
        };
        let mut middle = self.text[first..last].split('*').skip(1);
        first == last
            || middle.try_fold(rest, |rest, part| rest.split_once(part).map(|(_, after)| after)).is_some()
    }
}

pub(crate) fn any_matches(patterns: &[Pattern], name: &str) -> bool {
    patterns.iter().any(|pattern| pattern.matches(name))
}

#[cfg(test)]
mod tests {
    use super::Pattern;

    #[test]
    fn stars_match_any_run() {
        let cases = [
            ("com.acme.*", "com.acme.a.B$C", true),
            ("com.acme.*", "com.acmeX.B", false),
            ("java.util.Vector", "java.util.Vector$Itr", false),
            ("*Test", "a.BTest", true),
            ("*Test", "a.BTests", false),
            ("a*b*c", "abc", true),
            ("a*b*c", "acb", false),
            ("ab*ba", "aba", false),
            ("*", "", true),
        ];
        for (pattern, name, expected) in cases {
            assert_eq!(Pattern::new(pattern).matches(name), expected, "{pattern} against {name}");
        }
    }
}
