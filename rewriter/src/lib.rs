//! Puts unravel's probes into class files.
//!
//! A rewritten class calls the probe runtime that the agent defines, and names each probed place by a
//! *site*. Sites count from 0 in each class until [`Rewritten::link`] gives them their ids in a trace.

#![forbid(unsafe_code)]

pub mod ahead;
mod batches;
mod class;
mod flow;
mod idioms;
mod jacoco;
mod known;
mod loops;
mod method;
pub mod models;
mod pattern;
mod probe;
pub mod proof;
mod rewritten;
mod scope;
mod spin;
mod values;

use unravel_trace_format::Detail;

pub use class::{ID_FIELD, class_name, with_id_field, without_lambda_counter};
pub use known::{KnownFields, Neighbours};
pub use pattern::Pattern;
pub use rewritten::{MemberName, Rewritten, SiteFacts};
pub use scope::{Role, Scope, is_jdk_name, is_test_framework};
pub use unravel_classfile::Error;

use crate::models::Models;

pub struct Rewriter {
    pub detail: Detail,
    pub scope: Scope,
    pub models: Models,
}

impl Rewriter {
    /// `None` if the class needs no probes, or has them already.
    ///
    /// A method or pool that would outgrow the JVM's limits is no error: it gets fewer probes, and
    /// [`Rewritten::gaps`] says so.
    pub fn rewrite(&self, bytes: &[u8], role: Role) -> Result<Option<Rewritten>, Error> {
        class::rewrite(self, bytes, role, None)
    }

    /// The same for a class that is being loaded, which joins its `neighbours`.
    pub fn rewrite_among(
        &self,
        bytes: &[u8],
        role: Role,
        neighbours: Neighbours,
    ) -> Result<Option<Rewritten>, Error> {
        class::rewrite(self, bytes, role, Some(neighbours))
    }

    /// Whether a class of this binary name could get probes, so that most of the JDK need not be parsed.
    pub fn concerns(&self, name: &str, role: Role) -> bool {
        match role {
            Role::Untouched => false,
            Role::Jdk => self.models.has_rules_for(name) || method::patches_jdk_class(name),
            Role::Traced | Role::Excluded | Role::TracedJdk => true,
        }
    }
}
