//! Hands one class to the caller's transform and counts the result.

use std::panic::{self, AssertUnwindSafe};

use crate::{Problem, Summary, Transform, names};

/// The constant pool entry that names the `ModuleHashes` attribute: tag, length, text.
const MODULE_HASHES: &[u8] = b"\x01\x00\x0cModuleHashes";

pub(crate) struct Job<'a> {
    pub transform: &'a Transform<'a>,
    pub progress: &'a (dyn Fn(u64) + Sync),
}

impl Job<'_> {
    /// The new bytes of the class at `path`, or `None` if it stays as it is.
    pub fn rewrite_class(&self, path: &str, class: &[u8], summary: &mut Summary) -> Option<Vec<u8>> {
        if names::is_module_descriptor(path) {
            if class.windows(MODULE_HASHES.len()).any(|window| window == MODULE_HASHES) {
                summary.modules_with_hashes.push(path.to_owned());
            }
            return None;
        }
        // One odd class must not cost the user the thousands around it.
        let result = panic::catch_unwind(AssertUnwindSafe(|| (self.transform)(class)))
            .unwrap_or_else(|_| Err("internal error: the transform panicked".to_owned()));
        summary.class_bytes += class.len() as u64;
        (self.progress)(class.len() as u64);
        match result {
            Ok(Some(changed)) if changed != class => {
                summary.classes_changed += 1;
                return Some(changed);
            }
            Ok(_) => summary.classes_left_alone += 1,
            Err(message) => summary.failed_classes.push(Problem { path: path.to_owned(), message }),
        }
        None
    }
}
