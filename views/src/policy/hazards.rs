//! Read-write hazards between views (section 4.1), and the incompatibilities that are inferred from them (4.5).

use super::{BASE, Policy, View};
use crate::diagnostic::{Diagnostics, listed};
use crate::javac::outline::short_name;
use crate::locks::Graph;
use crate::syntax::Access;

impl View {
    /// Whether it names the other as incompatible, or would be inferred to.
    pub(super) fn excludes(&self, other: &View) -> bool {
        match &self.incompatible {
            Some(names) => names.contains(&other.name),
            None => self.hazards(other).next().is_some(),
        }
    }

    /// The fields that one writes and the other uses.
    fn hazards(&self, other: &View) -> impl Iterator<Item = &String> {
        let is_hazard = |field: &&String| {
            let both = [self.access(field), other.access(field)];
            both.iter().any(|access| access.writes()) && !both.contains(&Access::None)
        };
        self.fields.keys().filter(is_hazard)
    }
}

impl Policy<'_> {
    pub(super) fn incompatibilities(&self) -> Graph {
        let mut graph = Graph::new(self.views.len());
        for (one, view) in self.views.iter().enumerate() {
            let excluded = self.views.iter().enumerate().filter(|(_, other)| view.excludes(other));
            excluded.for_each(|(other, _)| graph.join(one, other));
        }
        graph
    }

    /// They are not errors, since some other lock may guard the fields. `base` is not held against itself, for the
    /// same reason that fields in no view are not.
    pub(super) fn warn_of_hazards(&self, diagnostics: &mut Diagnostics) {
        for (place, one) in self.views.iter().enumerate() {
            for other in
                self.all_views().skip(place).filter(|other| !self.are_incompatible(&one.name, &other.name))
            {
                let (own, second) = if other.is_own { (other, one) } else { (one, other) };
                let fields: Vec<&String> = one.hazards(other).collect();
                let Some(span) = fields.first().and_then(|field| own.span_of(field)).filter(|_| own.is_own)
                else {
                    continue;
                };
                let names = listed(fields.iter().map(|field| short_name(field)), "and");
                let views = if one.name == other.name {
                    format!("`{}` is compatible with itself", one.name)
                } else {
                    format!("`{}` and `{}` are compatible", one.name, other.name)
                };
                let warning = diagnostics.warning(span, format!("{views}, so threads can race on {names}"));
                if one.name != other.name {
                    warning.label(
                        second.span_of(fields[0]),
                        format!("`{}` here", second.access(fields[0]).word()),
                    );
                }
                if other.name == BASE {
                    warning.note("every thread holds `base`");
                } else {
                    warning
                        .help(format!("add `{}` to what `{}` is incompatible with", second.name, own.name));
                }
            }
        }
    }
}
