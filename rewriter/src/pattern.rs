//! Name patterns, in which `*` matches any run of characters.

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Pattern(String);

impl Pattern {
    pub fn new(text: &str) -> Pattern {
        Pattern(text.to_owned())
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// What every match begins with.
    pub fn prefix(&self) -> &str {
        self.0.split('*').next().unwrap_or_default()
    }

    pub fn matches(&self, name: &str) -> bool {
        let Some((head, tail)) = self.0.split_once('*') else { return self.0 == name };
        let (middle, end) = tail.rsplit_once('*').unwrap_or(("", tail));
        let Some(rest) = name.strip_prefix(head).and_then(|rest| rest.strip_suffix(end)) else {
            return false;
        };
        middle.split('*').try_fold(rest, |rest, part| rest.split_once(part).map(|(_, after)| after)).is_some()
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
