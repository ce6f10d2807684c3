//! What a rewrite did, and what the user should hear about.

use crate::Damage;

/// The outcome of a rewrite. Paths look like `app.war!/WEB-INF/lib/a.jar!/p/A.class`, and their order
/// depends only on the input.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Summary {
    pub classes_changed: u64,
    /// Classes that the transform chose to leave as they were. Failures are not counted here.
    pub classes_left_alone: u64,
    /// Bytes of class files given to the transform.
    pub class_bytes: u64,
    /// Classes that the transform failed on. They are kept unchanged.
    pub failed_classes: Vec<Problem>,
    /// Archives that were signed and no longer are, because something in them changed.
    pub dropped_signatures: Vec<String>,
    /// Entries, archives and files that were not looked into. All but special files are copied untouched.
    pub unreadable: Vec<Problem>,
    /// Module descriptors that record the hashes of other modules (`jar --hash-modules`). The JVM will
    /// refuse to resolve such a module together with a rewritten copy of one of those.
    pub modules_with_hashes: Vec<String>,
}

/// Something that went wrong with one class, entry or file.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{path}: {message}")]
pub struct Problem {
    pub path: String,
    pub message: String,
}

impl Summary {
    pub(crate) fn absorb(&mut self, later: Summary) {
        self.classes_changed += later.classes_changed;
        self.classes_left_alone += later.classes_left_alone;
        self.class_bytes += later.class_bytes;
        self.failed_classes.extend(later.failed_classes);
        self.dropped_signatures.extend(later.dropped_signatures);
        self.unreadable.extend(later.unreadable);
        self.modules_with_hashes.extend(later.modules_with_hashes);
    }

    pub(crate) fn note_damage(&mut self, Damage { path, offset, what }: Damage) {
        self.unreadable.push(Problem { path, message: format!("{what} (at offset {offset})") });
    }
}
