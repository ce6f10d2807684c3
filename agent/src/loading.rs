//! Rewrites classes as they load, and those of the JDK that were loaded before the agent could.

use unravel_rewriter::{Error, Neighbours, Role, class_name, with_id_field};

use crate::recorder::{Recorder, contained};

/// A class file on its way into the JVM.
pub struct Incoming<'a> {
    /// In binary form, if the loader gave it.
    pub name: Option<String>,
    pub bytes: &'a [u8],
    pub has_jdk_loader: bool,
    /// Its loader's identity hash, unless the class is hidden.
    pub loader: Option<i32>,
    /// If it replaces a loaded class: whether that has the id field.
    pub replaces: Option<bool>,
}

/// The classes that one way into the agent is for. The JVM shows each class to both.
#[derive(Clone, Copy, PartialEq)]
pub enum Source {
    Jdk,
    Application,
    Any,
}

impl Recorder {
    /// `None` leaves the class as it is. Whatever goes wrong, the class still loads.
    pub fn transform(&self, class: &Incoming, source: Source) -> Option<Vec<u8>> {
        let name = class.name.clone().or_else(|| class_name(class.bytes).ok())?;
        let role = self.rewriter.scope.role(&name, class.has_jdk_loader);
        let other = if role.is_application() { Source::Jdk } else { Source::Application };
        if source == other || !self.rewriter.concerns(&name, role) {
            return None;
        }
        let outcome = contained(|| self.rewrite(class, role).map_err(|error| error.to_string()));
        let rewritten = outcome.and_then(|result| result).unwrap_or_else(|cause| {
            self.note_gap(&name, &format!("nothing in it is recorded: {cause}"));
            None
        });
        self.note_refused_proof();
        match class.replaces {
            Some(has_id_field) if role.is_application() => {
                with_id_field(rewritten.as_deref().unwrap_or(class.bytes), has_id_field)
                    .ok()
                    .filter(|bytes| bytes != class.bytes)
            }
            _ => rewritten,
        }
    }

    fn rewrite(&self, class: &Incoming, role: Role) -> Result<Option<Vec<u8>>, Error> {
        let bytes = class.bytes;
        // What was chosen ahead of time stands, whatever this run's patterns say.
        let prepared = role.is_application().then(|| self.rewriter.prepared(bytes)).flatten();
        let role = prepared.as_ref().map_or(role, |prepared| prepared.role);
        if self.output.has_ended() {
            return Ok(None);
        }
        let loader = class.loader.filter(|_| role.is_application());
        let rewritten = match (prepared.and_then(|prepared| prepared.rewritten), loader) {
            (None, Some(loader)) => {
                self.rewriter.rewrite_among(bytes, role, Neighbours { known: &self.known_fields, loader })?
            }
            (None, None) => self.rewriter.rewrite(bytes, role)?,
            (cached, _) => cached,
        };
        let Some(rewritten) = rewritten else { return Ok(None) };
        let linked =
            self.registry().add_code(rewritten, matches!(role, Role::Traced | Role::TracedJdk), &self.output);
        if linked.is_none() {
            self.give_up("the program loaded more code than a trace has site ids for");
        }
        Ok(linked)
    }

    pub fn rewrite_loaded_classes(&self, env: &mut jni::Env) {
        let is_concerned = |name: &str| {
            let role = self.rewriter.scope.role(name, false);
            !role.is_application() && self.rewriter.concerns(name, role)
        };
        for (name, cause) in self.jvm.retransform(env, is_concerned) {
            self.note_gap(&name, &format!("the JVM would not let it be rewritten: {cause}"));
        }
    }
}
