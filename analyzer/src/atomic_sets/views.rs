//! Turns atomic sets and the methods that use them into a read view and a write view for each.
//!
//! A method is preferred in only one view, and an override must stay in the view of the method that it overrides. So
//! sets that share a method share their views, even across a class and its subclasses.

use std::collections::{BTreeMap, BTreeSet};

use petgraph::unionfind::UnionFind;

use super::usage::MethodUse;
use super::{FieldEvidence, MethodName, Usage, parameter_types};
use crate::Frame;

pub struct ClassViews<'a> {
    pub class: &'a str,
    pub is_record: bool,
    pub pairs: Vec<ViewPair<'a>>,
}

/// With what the class inherits, since a view that is declared again must repeat that.
pub struct ViewPair<'a> {
    /// Such as `A`, or `AB` for two sets.
    pub name: String,
    pub fields: Vec<&'a FieldEvidence>,
    /// Fields of this class that are left out, each with a place that uses it without its object's methods.
    pub strays: Vec<(&'a str, &'a Frame)>,
    pub readers: Vec<&'a MethodName>,
    pub writers: Vec<&'a MethodName>,
    /// A method that waited. That releases a monitor, and would not release a view.
    pub waiter: Option<&'a MethodName>,
}

impl Usage<'_> {
    /// By class.
    pub fn views(&self) -> Vec<ClassViews<'_>> {
        let methods = self.listed_methods();
        let mut united = UnionFind::new(self.sets.len());
        for (method, _, sets) in &methods {
            let overridden = methods.iter().filter(|(other, ..)| self.may_override(method, other));
            sets.iter()
                .chain(overridden.flat_map(|(.., sets)| sets))
                .for_each(|&set| _ = united.union(sets[0], set));
        }
        let group_of = united.into_labeling();
        let of_sets =
            self.sets.iter().zip(&group_of).map(|((class, _), &group)| (class.name.as_str(), group));
        let of_methods = methods.iter().map(|(method, _, sets)| (method.class.as_str(), group_of[sets[0]]));

        let mut classes: BTreeMap<&str, Vec<ViewPair>> = BTreeMap::new();
        for (class, group) in of_sets.chain(of_methods).collect::<BTreeSet<_>>() {
            let sets: Vec<usize> = (0..self.sets.len()).filter(|&set| group_of[set] == group).collect();
            let members = methods.iter().filter(|(.., sets)| group_of[sets[0]] == group);
            let members: Vec<_> = members.map(|&(method, used, _)| (method, used)).collect();
            classes.entry(class).or_default().push(self.pair(class, &sets, &members));
        }
        let is_record = |class: &str| self.superclasses.get(class).is_some_and(|it| it == "java.lang.Record");
        classes
            .into_iter()
            .map(|(class, pairs)| ClassViews { class, is_record: is_record(class), pairs })
            .collect()
    }

    /// Each with the sets that its class has. It may also have used a subclass's, through an override.
    fn listed_methods(&self) -> Vec<(&MethodName, &MethodUse, Vec<usize>)> {
        let own = |method: &MethodName, used: &MethodUse| -> Vec<usize> {
            used.sets
                .iter()
                .copied()
                .filter(|&set| self.inherits(&method.class, &self.sets[set].0.name))
                .collect()
        };
        let all = self.methods.iter().map(|(method, used)| (method, used, own(method, used)));
        all.filter(|(.., sets)| !sets.is_empty()).collect()
    }

    fn pair<'a>(
        &'a self,
        class: &str,
        sets: &[usize],
        methods: &[(&'a MethodName, &MethodUse)],
    ) -> ViewPair<'a> {
        let waiter = methods.iter().find(|(_, used)| used.waits).map(|&(method, _)| method);
        let (fields, strays, readers, writers) = Default::default();
        let mut pair = ViewPair { name: self.name(sets), fields, strays, readers, writers, waiter };
        for (owner, set) in
            sets.iter().map(|&set| self.sets[set]).filter(|(it, _)| self.inherits(class, &it.name))
        {
            for field in owner.fields.iter().filter(|field| set.fields.contains(&field.name)) {
                let (key, is_own) = ((owner.name.clone(), field.name.clone()), owner.name == class);
                match self.strays.get(&key) {
                    Some(place) => pair.strays.extend(is_own.then_some((field.name.as_str(), place))),
                    None if is_own || !self.private_fields.contains(&key) => pair.fields.push(field),
                    None => {}
                }
            }
        }
        let visible = || {
            methods
                .iter()
                .filter(|(it, used)| it.class == class || !used.is_private && self.inherits(class, &it.class))
        };
        for &(method, _) in visible().filter(|(it, _)| !visible().any(|(later, _)| self.overrides(later, it)))
        {
            // All the overrides of one method must be in one view, however distant their classes.
            let is_kin = |other: &MethodName| {
                let mut roots = methods.iter().map(|(root, _)| root);
                roots.any(|root| [method, other].iter().all(|it| it == root || self.may_override(it, root)))
            };
            let writes = methods.iter().any(|(other, used)| used.writes && is_kin(other));
            if writes { &mut pair.writers } else { &mut pair.readers }.push(method);
        }
        pair
    }

    /// From the sets of the topmost class. If its superclasses have sets too, their letters are taken.
    fn name(&self, sets: &[usize]) -> String {
        let classes = sets.iter().map(|&set| self.sets[set].0.name.as_str());
        let top = classes.min_by_key(|class| self.ancestry(class).count()).unwrap_or_default();
        let letters = sets.iter().map(|&set| self.sets[set]).filter(|(class, _)| class.name == top);
        let letters: String = letters.map(|(_, set)| set.name.as_str()).collect();
        match self
            .ancestry(top)
            .skip(1)
            .any(|ancestor| self.sets.iter().any(|(class, _)| class.name == ancestor))
        {
            true => format!("{letters}_{}", top.rsplit('.').next().unwrap_or(top)),
            false => letters,
        }
    }

    /// A trace has no generic signatures, so it is enough to have the same name and number of parameters.
    fn may_override(&self, method: &MethodName, other: &MethodName) -> bool {
        method.name == other.name
            && method.class != other.class
            && parameter_types(&method.descriptor).len() == parameter_types(&other.descriptor).len()
            && self.inherits(&method.class, &other.class)
    }

    fn overrides(&self, method: &MethodName, other: &MethodName) -> bool {
        self.may_override(method, other)
            && (method.descriptor == other.descriptor
                || self.bridges.contains(&MethodName { class: method.class.clone(), ..other.clone() }))
    }

    fn inherits(&self, class: &str, ancestor: &str) -> bool {
        self.ancestry(class).any(|it| it == ancestor)
    }

    /// Classes of one name from several loaders could make a cycle.
    fn ancestry<'a>(&'a self, class: &'a str) -> impl Iterator<Item = &'a str> {
        let next = |class: &&str| self.superclasses.get(*class).map(String::as_str);
        std::iter::successors(Some(class), next).take(self.superclasses.len() + 1)
    }
}
