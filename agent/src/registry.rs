//! Numbers the sites, classes and fields of a recording. An id is its record's place in the trace, so
//! each is taken and written under one lock.

use std::hash::BuildHasher;

use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};
use unravel_rewriter::{MemberName, Rewritten, SiteFacts};
use unravel_trace_format::{Class, ClassId, Field, FieldId, Idiom, ObjectId, Operation, Record, SiteId};

use crate::jvm::DeclaredField;
use crate::output::Output;

/// What the probe runtime's table of sites can hold.
const MAX_SITES: usize = 1 << 26;

#[derive(Default)]
pub struct Registry {
    sites: Vec<SiteEntry>,
    /// Of each rewritten class in turn.
    members: Vec<MemberName>,
    /// Names of classes whose accesses have probes.
    traced: FxHashSet<String>,
    classes: FxHashMap<ObjectId, ClassId>,
    /// By class id. Asking the JVM again for each site would take cubic time in a class's fields.
    declared: Vec<(String, Vec<DeclaredField>)>,
    fields: FxHashMap<(ClassId, usize), FieldId>,
    names: Vec<String>,
    name_ids: FxHashMap<String, u32>,
    /// Fields and getters that loops spin on, by class. Each name comes with whether it is a method's.
    spun: FxHashMap<String, Vec<(String, bool)>>,
    /// Fields that a loop was seen to spin on, whatever class it named them through.
    spun_fields: FxHashSet<FieldId>,
    getters: FxHashMap<String, Vec<(String, String)>>,
}

#[derive(Clone, Copy)]
pub struct SiteEntry {
    pub facts: SiteFacts,
    pub operation: Operation,
    is_spin_read: bool,
    /// Whether its member is named through the site's own class.
    pub names_own_class: bool,
    first_member: u32,
}

impl Registry {
    /// Returns the linked class file, or `None` if there are no site ids left.
    pub fn add_code(&mut self, mut class: Rewritten, is_traced: bool, output: &Output) -> Option<Vec<u8>> {
        if self.sites.len() + class.sites.len() > MAX_SITES {
            return None;
        }
        let bytes = class.link(SiteId(self.sites.len() as u32));
        let Rewritten { code, sites, members, gaps, spun, getters, .. } = class;
        let first_member = self.members.len() as u32;
        self.sites.extend(code.methods.iter().flat_map(|method| &method.sites).zip(sites).map(
            |(site, facts)| SiteEntry {
                facts,
                operation: site.operation,
                is_spin_read: site.idiom == Some(Idiom::SpinRead),
                names_own_class:
                    facts.member.is_some_and(|member| members[usize::from(member)].owner == code.name),
                first_member,
            },
        ));
        self.members.extend(members);
        for member in spun {
            self.spun
                .entry(member.owner)
                .or_default()
                .push((member.name, member.descriptor.starts_with('(')));
        }
        if !getters.is_empty() {
            self.getters.insert(code.name.clone(), getters);
        }
        if is_traced {
            self.traced.insert(code.name.clone());
        }
        gaps.into_iter().for_each(|gap| output.record(&Record::Gap(gap)));
        if !code.methods.is_empty() {
            output.record(&Record::Code(code));
        }
        Some(bytes)
    }

    pub fn site(&self, site: SiteId) -> Option<(SiteEntry, Option<&MemberName>)> {
        let entry = *self.sites.get(site.0 as usize)?;
        Some((
            entry,
            entry.facts.member.map(|member| &self.members[entry.first_member as usize + usize::from(member)]),
        ))
    }

    pub fn is_traced(&self, class: &str) -> bool {
        self.traced.contains(class)
    }

    pub fn class_id(&mut self, class: Class, fields: Vec<DeclaredField>, output: &Output) -> ClassId {
        *self.classes.entry(class.object).or_insert_with(|| {
            self.declared.push((class.name.clone(), fields));
            output.record(&Record::Class(class));
            ClassId(self.declared.len() as u32 - 1)
        })
    }

    pub fn fields_of(&self, class: ClassId) -> Option<&[DeclaredField]> {
        self.declared.get(class.0 as usize).map(|(_, fields)| fields.as_slice())
    }

    /// The place of the site's field among those that the class declares.
    pub fn position_of(&self, site: SiteId, class: ClassId) -> Option<usize> {
        let named = self.site(site)?.1?;
        self.fields_of(class)?
            .iter()
            .position(|it| it.name == named.name && it.descriptor == named.descriptor)
    }

    pub fn field_id(&mut self, class: ClassId, position: usize, output: &Output) -> FieldId {
        let next = FieldId(self.fields.len() as u32);
        *self.fields.entry((class, position)).or_insert_with(|| {
            let DeclaredField { name, descriptor, access_flags } =
                self.declared[class.0 as usize].1[position].clone();
            output.record(&Record::Field(Field { class, name, descriptor, access_flags }));
            next
        })
    }

    /// Returns the field's id, and whether some loop spins on it as far as the classes loaded so far tell.
    pub fn bind(
        &mut self,
        site: SiteId,
        class: ClassId,
        position: usize,
        output: &Output,
    ) -> (FieldId, bool) {
        let field = self.field_id(class, position, output);
        output.record(&Record::Binding { site, field });
        if self.site(site).is_some_and(|(entry, _)| entry.is_spin_read) {
            self.spun_fields.insert(field);
        }
        let (class, fields) = &self.declared[class.0 as usize];
        let name = &fields[position].name;
        let getters = self.getters.get(class).into_iter().flatten().filter(|(_, field)| field == name);
        let mut aliases = getters.map(|(getter, _)| (getter.clone(), true)).chain([(name.clone(), false)]);
        let is_named = self.spun.get(class).is_some_and(|spun| aliases.any(|alias| spun.contains(&alias)));
        (field, is_named || self.spun_fields.contains(&field))
    }

    pub fn name_id(&mut self, name: &str) -> u32 {
        if let Some(&id) = self.name_ids.get(name) {
            return id;
        }
        self.names.push(name.to_owned());
        *self.name_ids.entry(name.to_owned()).or_insert(self.names.len() as u32 - 1)
    }

    pub fn name(&self, id: u32) -> Option<&str> {
        self.names.get(id as usize).map(String::as_str)
    }
}

/// The same for a call and for any method that it can reach: only constructors are never inherited.
pub fn signature_hash(method: &MemberName) -> u32 {
    let owner = if method.name == "<init>" { method.owner.as_str() } else { "" };
    (FxBuildHasher.hash_one((owner, &method.name, &method.descriptor)) >> 33) as u32 | 1
}
