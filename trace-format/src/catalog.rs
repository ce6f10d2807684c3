//! The metadata records of a trace, gathered for look-up by id.

use rustc_hash::FxHashMap;

use crate::{
    Access, Class, ClassCode, ClassId, Field, FieldId, Gap, Method, ObjectId, Operation, Process, Record,
    Site, SiteId, Thread, ThreadId,
};

/// Readers check every site, class and field id in an event against this, so look-ups by those ids
/// cannot fail. An id from another trace panics.
#[derive(Debug, Default)]
pub struct Catalog {
    pub process: Process,
    pub gaps: Vec<Gap>,
    code: Vec<ClassCode>,
    sites: Vec<SiteEntry>,
    accesses: Vec<SiteAccess>,
    classes: Vec<Class>,
    class_objects: FxHashMap<ObjectId, ClassId>,
    fields: Vec<Field>,
    threads: FxHashMap<ThreadId, Thread>,
}

#[derive(Clone, Copy, Debug)]
struct SiteEntry {
    code: u32,
    method: u32,
    site: Site,
    field: Option<FieldId>,
}

/// What the decoder needs of a site, in few enough bytes to stay in the cache.
#[derive(Clone, Copy, Debug)]
pub(crate) enum SiteAccess {
    None,
    Field(Access, FieldId),
    Element(Access),
}

impl SiteAccess {
    fn of(entry: &SiteEntry) -> SiteAccess {
        match (entry.site.operation, entry.field) {
            (Operation::ReadField, Some(field)) => SiteAccess::Field(Access::Read, field),
            (Operation::WriteField, Some(field)) => SiteAccess::Field(Access::Write, field),
            (Operation::ReadElement, _) => SiteAccess::Element(Access::Read),
            (Operation::WriteElement, _) => SiteAccess::Element(Access::Write),
            _ => SiteAccess::None,
        }
    }
}

/// Where a site is.
#[derive(Clone, Copy, Debug)]
pub struct Location<'a> {
    pub class: &'a ClassCode,
    pub method: &'a Method,
    pub site: Site,
}

impl Catalog {
    pub fn location(&self, site: SiteId) -> Location<'_> {
        let entry = self.sites[site.0 as usize];
        let class = &self.code[entry.code as usize];
        Location { class, method: &class.methods[entry.method as usize], site: entry.site }
    }

    pub fn class(&self, class: ClassId) -> &Class {
        &self.classes[class.0 as usize]
    }

    /// The class that `object` is the `Class` object of.
    pub fn class_of_object(&self, object: ObjectId) -> Option<&Class> {
        self.class_objects.get(&object).map(|&class| self.class(class))
    }

    pub fn field(&self, field: FieldId) -> &Field {
        &self.fields[field.0 as usize]
    }

    pub fn thread(&self, thread: ThreadId) -> Option<&Thread> {
        self.threads.get(&thread)
    }

    pub fn code(&self) -> &[ClassCode] {
        &self.code
    }

    pub fn classes(&self) -> &[Class] {
        &self.classes
    }

    pub fn fields(&self) -> &[Field] {
        &self.fields
    }

    pub fn site_count(&self) -> usize {
        self.sites.len()
    }

    /// What a site does and to which field, or `None` if there is no such site.
    #[inline]
    pub fn operation(&self, site: SiteId) -> Option<(Operation, Option<FieldId>)> {
        self.sites.get(site.0 as usize).map(|entry| (entry.site.operation, entry.field))
    }

    #[inline(always)]
    pub(crate) fn accesses(&self) -> &[SiteAccess] {
        &self.accesses
    }

    pub(crate) fn add(&mut self, record: Record) -> Result<(), &'static str> {
        match record {
            Record::Process(process) => self.process = process,
            Record::Code(class) => {
                let code = self.code.len() as u32;
                for (method, Method { sites, .. }) in (0..).zip(&class.methods) {
                    self.sites.extend(sites.iter().map(|&site| SiteEntry {
                        code,
                        method,
                        site,
                        field: None,
                    }));
                }
                self.accesses.extend(self.sites[self.accesses.len()..].iter().map(SiteAccess::of));
                self.code.push(class);
            }
            Record::Class(class) => {
                if class.object != ObjectId::NONE {
                    self.class_objects.insert(class.object, ClassId(self.classes.len() as u32));
                }
                self.classes.push(class);
            }
            Record::Field(field) => {
                self.classes.get(field.class.0 as usize).ok_or("a field of an unknown class")?;
                self.fields.push(field);
            }
            Record::Binding { site, field } => {
                self.fields.get(field.0 as usize).ok_or("a binding to an unknown field")?;
                let entry = self.sites.get_mut(site.0 as usize).ok_or("a binding of an unknown site")?;
                entry.field = Some(field);
                self.accesses[site.0 as usize] = SiteAccess::of(entry);
            }
            Record::Thread(thread) => {
                self.threads.insert(thread.id, thread);
            }
            Record::Gap(gap) => self.gaps.push(gap),
        }
        Ok(())
    }
}
