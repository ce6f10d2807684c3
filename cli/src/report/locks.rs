//! Names the locks of one finding.

use std::collections::HashMap;

use unravel_analyzer::{HeldLock, HoldMode};

use super::story::without_package;
use crate::sources::Sources;

/// A lock goes by its expression in the source, if that tells it from the finding's other locks.
pub struct LockNames<'a> {
    /// By [`HeldLock::name`].
    expressions: HashMap<&'a str, String>,
}

impl<'a> LockNames<'a> {
    /// `this` is used only for a lock taken in `home`, the class whose code the reader will be looking at.
    pub fn new(locks: impl Iterator<Item = &'a HeldLock>, home: Option<&str>, sources: &Sources) -> Self {
        let mut expressions = HashMap::new();
        for lock in locks {
            let Some((expression, taker)) = sources.expression_of(lock).zip(lock.stack.first()) else {
                continue;
            };
            let expression = match expression.strip_prefix("this.") {
                _ if Some(taker.class.as_str()) == home => expression,
                Some(field) => format!("{}.{field}", without_package(&taker.class)),
                None if expression == "this" => continue,
                None => expression,
            };
            expressions.entry(lock.name.as_str()).or_insert(expression);
        }
        let mut uses: HashMap<String, usize> = HashMap::new();
        expressions.values().for_each(|expression| *uses.entry(expression.clone()).or_default() += 1);
        expressions.retain(|name, expression| uses[expression] == 1 && !name.ends_with(".class"));
        LockNames { expressions }
    }

    /// As it stands in a sentence, with its code between backticks.
    pub fn of(&self, lock: &HeldLock) -> String {
        let object = || without_package(&lock.name);
        let name = self.expressions.get(lock.name.as_str()).map_or_else(object, String::as_str);
        format!("{}`{name}`", if lock.mode == HoldMode::Shared { "the read lock of " } else { "" })
    }
}
