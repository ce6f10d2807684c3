//! The patterns of `--atomic` and `--not-atomic`.

use unravel_rewriter::Pattern;

use crate::options::AnalysisOptions;
use crate::output;

/// Those of `--not-atomic` come last, and the last match wins.
pub struct MethodPatterns(Vec<MethodPattern>);

struct MethodPattern {
    pattern: Pattern,
    is_atomic: bool,
    has_matched: bool,
}

impl MethodPatterns {
    pub fn new(options: &AnalysisOptions) -> MethodPatterns {
        MethodPatterns::of(&options.atomic, &options.not_atomic)
    }

    pub fn of(atomic: &[String], not_atomic: &[String]) -> MethodPatterns {
        let texts = atomic.iter().map(|it| (it, true)).chain(not_atomic.iter().map(|it| (it, false)));
        let parse = |(text, is_atomic): (&String, bool)| MethodPattern {
            pattern: Pattern::new(text),
            is_atomic,
            has_matched: false,
        };
        MethodPatterns(texts.map(parse).collect())
    }

    pub fn is_atomic(&mut self, method: &str) -> Option<bool> {
        let mut verdict = None;
        for matching in self.0.iter_mut().filter(|it| it.pattern.matches(method)) {
            matching.has_matched = true;
            verdict = Some(matching.is_atomic);
        }
        verdict
    }

    pub fn warn_of_unused(&self) {
        for MethodPattern { pattern, is_atomic, .. } in self.0.iter().filter(|it| !it.has_matched) {
            let (option, pattern) = (if *is_atomic { "--atomic" } else { "--not-atomic" }, pattern.as_str());
            output::tell(
                "warning",
                format_args!(
                    "{option} {pattern} matches no traced method; write it like com.acme.Cart.add or com.acme.Cart.*"
                ),
            );
        }
    }
}
