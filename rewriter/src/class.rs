//! Rewrites one class: adds the id field, and gives each method as many probes as the JVM's limits allow.

use rustc_hash::FxHashMap;
use unravel_classfile::opcode::{IALOAD, SALOAD};
use unravel_classfile::{Attribute, ClassFile, Code, Error, Member, MemberRef, access, decode_name};
use unravel_trace_format::{ClassCode, Coverage, Detail, Gap, Method};

use crate::flow::Flow;
use crate::method::{self, Callee};
use crate::models::RuleId;
use crate::probe::{PROBES_CLASS, Probe};
use crate::proof::ProvedClass;
use crate::scope::lambda_host;
use crate::spin::{self, SpunArray};
use crate::{MemberName, Neighbours, Rewriter, Rewritten, Role, idioms, is_jdk_name, jacoco};

/// Holds an object's id. Being private and transient, it is not serialised and leaves the default
/// `serialVersionUID` alone; the agent hides it from reflection.
pub const ID_FIELD: &str = "$unravel";

/// What the methods of one class share while they are rewritten.
pub struct Context<'a> {
    pub rewriter: &'a Rewriter,
    pub class: ClassFile<'a>,
    pub role: Role,
    pub internal_name: &'a [u8],
    /// The access flags of its own fields, by name and descriptor.
    pub fields: FxHashMap<(&'a [u8], &'a [u8]), u16>,
    pub neighbours: Option<Neighbours<'a>>,
    pub proved: Option<&'a ProvedClass>,
    /// Whether running its static methods may wait for a static initialiser.
    pub may_have_initializer: bool,
    pub rules: Vec<RuleId>,
    pub spun_arrays: Vec<SpunArray<'a>>,
    pub constants: Constants,
    pub callees: FxHashMap<u16, Callee>,
    pub member_indices: FxHashMap<MemberRef<'a>, u16>,
    pub out: Rewritten,
}

/// Pool indices of the runtime's members, or 0 for those that the class has not used yet.
#[derive(Clone, Copy)]
pub struct Constants {
    pub probes: [u16; Probe::COUNT],
    pub enter: u16,
    pub depth: u16,
}

pub fn rewrite(
    rewriter: &Rewriter,
    bytes: &[u8],
    role: Role,
    neighbours: Option<Neighbours>,
) -> Result<Option<Rewritten>, Error> {
    let class = ClassFile::parse(bytes)?;
    if class.access_flags & access::MODULE != 0 || class.pool.mentions_class(PROBES_CLASS) {
        return Ok(None);
    }
    let wanted = match role {
        Role::Traced | Role::TracedJdk => Coverage::Everything,
        Role::Excluded => Coverage::Synchronisation,
        Role::Jdk => Coverage::Nothing,
        Role::Untouched => return Ok(None),
    };
    if let Some(neighbours) = neighbours {
        neighbours.learn(&class)?;
    }
    let proved =
        rewriter.scope.proof().filter(|_| role.is_application()).and_then(|proof| proof.admit(bytes));
    // Taking probes from the whole class leaves its last methods as much room as its first.
    for most in down_from(wanted) {
        let context = Context { proved, ..Context::new(rewriter, class.clone(), role, neighbours)? };
        match context.rewrite(&class, wanted, most) {
            Err(Error::PoolFull) => {}
            outcome => return outcome,
        }
    }
    Err(Error::PoolFull)
}

fn down_from(most: Coverage) -> impl Iterator<Item = Coverage> {
    use Coverage::*;
    [Everything, Synchronisation, OwnSynchronisation, Nothing]
        .into_iter()
        .filter(move |&coverage| coverage <= most)
}

/// The binary name of the class in a class file.
pub fn class_name(bytes: &[u8]) -> Result<String, Error> {
    ClassFile::parse(bytes)?.name().map(binary_name)
}

pub fn binary_name(internal: &[u8]) -> String {
    let dotted: Vec<u8> = internal.iter().map(|&byte| if byte == b'/' { b'.' } else { byte }).collect();
    String::from_utf8(dotted).unwrap_or_else(|error| decode_name(error.as_bytes()).into_owned())
}

impl<'a> Context<'a> {
    fn new(
        rewriter: &'a Rewriter,
        class: ClassFile<'a>,
        role: Role,
        neighbours: Option<Neighbours<'a>>,
    ) -> Result<Context<'a>, Error> {
        let pool = &class.pool;
        let signature = |member: &Member| Ok((pool.utf8(member.name)?, pool.utf8(member.descriptor)?));
        let declares = |name: &[u8]| class.methods.iter().any(|it| signature(it) == Ok((name, b"()V")));
        let interfaces = class.interfaces.iter().map(|&index| pool.class_name(index).map(binary_name));
        let code = ClassCode {
            name: without_lambda_counter(binary_name(class.name()?)),
            source_file: class.source_file().map(|name| decode_name(name).into_owned()),
            superclass: class.superclass_name()?.map(binary_name),
            interfaces: interfaces.collect::<Result<_, _>>()?,
            access_flags: class.access_flags,
            methods: Vec::new(),
        };
        let is_application = role.is_application();
        let inherits_from_application = !code.superclass.as_deref().is_none_or(is_jdk_name);
        Ok(Context {
            rewriter,
            role,
            internal_name: class.name()?,
            fields: class
                .fields
                .iter()
                .map(|it| Ok((signature(it)?, it.access_flags)))
                .collect::<Result<_, Error>>()?,
            neighbours,
            proved: None,
            may_have_initializer: inherits_from_application || declares(b"<clinit>"),
            rules: rewriter.models.rules_in(&code.name, is_application && declares(b"finalize")),
            spun_arrays: Vec::new(),
            constants: Constants { probes: [0; Probe::COUNT], enter: 0, depth: 0 },
            callees: FxHashMap::default(),
            member_indices: FxHashMap::default(),
            out: Rewritten { code, ..Rewritten::default() },
            class,
        })
    }

    pub fn name(&self) -> &str {
        &self.out.code.name
    }

    /// The class behind a lambda or method reference.
    pub fn is_lambda(&self) -> bool {
        self.class.access_flags & access::SYNTHETIC != 0 && self.name().ends_with("$$Lambda")
    }

    fn rewrite(
        mut self,
        original: &'a ClassFile<'a>,
        wanted: Coverage,
        most: Coverage,
    ) -> Result<Option<Rewritten>, Error> {
        let mut changed = most > Coverage::Nothing && self.add_id_field()?;
        let mut methods = Vec::new();
        for (index, member) in original.methods.iter().enumerate() {
            let Some(at) = Attribute::position(&member.attributes, &original.pool, b"Code") else { continue };
            if !jacoco::is_own_member(original.pool.utf8(member.name)?) {
                let code = Code::parse(&member.attributes[at])?;
                let spin_reads =
                    if wanted > Coverage::Nothing { self.find_idioms(member, &code)? } else { Vec::new() };
                methods.push((index, at, code, spin_reads));
            }
        }
        for (index, at, code, spin_reads) in &methods {
            let member = &original.methods[*index];
            if let Some(body) = self.rewrite_method(member, code, spin_reads, most)? {
                self.class.methods[*index].attributes[*at].body = body.into();
                changed = true;
            }
        }
        if wanted == Coverage::Everything && self.rewriter.detail == Detail::Full {
            // Inference lifts what it learns of a method to those that it implements.
            for member in original.methods.iter().filter(|member| member.is(access::ABSTRACT)) {
                let method = self.describe(member, most)?;
                self.out.code.methods.push(method);
            }
            changed |= !self.out.code.methods.is_empty() || !self.out.code.interfaces.is_empty();
        }
        if most < wanted {
            self.note_gap(self.name().to_owned(), most, "its constant pool is full");
        }
        self.out.bytes = self.class.to_bytes();
        Ok((changed || !self.out.gaps.is_empty()).then_some(self.out))
    }

    /// Only the topmost of the program's classes gets it, and the others inherit it.
    fn add_id_field(&mut self) -> Result<bool, Error> {
        let is_topmost = self.out.code.superclass.as_deref().is_some_and(is_jdk_name);
        let has_references = self.fields.keys().any(|(_, descriptor)| descriptor.len() > 1);
        let can_have_it = self.class.access_flags & access::INTERFACE == 0
            && self.class.fields.len() < usize::from(u16::MAX)
            && !self.fields.contains_key(&(ID_FIELD.as_bytes(), b"J"));
        if !(is_topmost && can_have_it && self.role.is_application()) || (self.is_lambda() && !has_references)
        {
            return Ok(false);
        }
        push_id_field(&mut self.class).map(|()| true)
    }

    /// Returns the method's spin reads.
    fn find_idioms(&mut self, member: &Member, code: &Code) -> Result<Vec<usize>, Error> {
        let pool = &self.class.pool;
        if let Some(field) = idioms::returned_field(code).filter(|_| !member.is(access::SYNCHRONIZED)) {
            let text = |name| decode_name(name).into_owned();
            self.out.getters.push((text(pool.utf8(member.name)?), text(pool.member(field)?.name)));
        }
        let reads = spin::spin_reads(code, pool);
        let mut flow = None;
        for &read in &reads {
            let instruction = &code.instructions[read];
            if matches!(instruction.opcode, IALOAD..=SALOAD) {
                let flow = flow.get_or_insert_with(|| Flow::of(code, pool));
                self.spun_arrays.extend(SpunArray::of(code, read, flow, pool));
            } else {
                self.out.spun.push(MemberName::of(pool.member(instruction.constant())?));
            }
        }
        Ok(reads)
    }

    fn rewrite_method(
        &mut self,
        member: &Member,
        code: &Code,
        spin_reads: &[usize],
        most: Coverage,
    ) -> Result<Option<Vec<u8>>, Error> {
        let (mark, constants, sites) = (self.class.pool.mark(), self.constants, self.out.sites.len());
        let mut outcome = (Coverage::Nothing, None);
        for coverage in down_from(most) {
            match method::rewrite(self, member, code, spin_reads, coverage) {
                Err(Error::MethodTooLarge) => {
                    self.class.pool.reset(mark);
                    self.constants = constants;
                    self.out.sites.truncate(sites);
                    self.out.site_constants.truncate(sites);
                }
                result => {
                    outcome = (coverage, result?);
                    break;
                }
            }
        }
        let (coverage, patched) = outcome;
        if coverage < most {
            self.note_gap(
                format!("{}.{}", self.name(), decode_name(self.class.pool.utf8(member.name)?)),
                coverage,
                "it would outgrow the JVM's limit for a method",
            );
        }
        let Some((body, sites)) = patched else { return Ok(None) };
        if !sites.is_empty() {
            let is_full = self.rewriter.detail == Detail::Full;
            let names = is_full.then(|| member.parameter_names(code, &self.class.pool)).flatten();
            let parameters = names.into_iter().flatten().map(|name| decode_name(name).into_owned()).collect();
            let method = Method { parameters, sites, ..self.describe(member, coverage)? };
            self.out.code.methods.push(method);
        }
        Ok(Some(body))
    }

    /// Without its parameters and sites.
    fn describe(&self, member: &Member, coverage: Coverage) -> Result<Method, Error> {
        let pool = &self.class.pool;
        let text = |index| pool.utf8(index).map(|name| decode_name(name).into_owned());
        let annotations = member.annotations(pool).into_iter().map(unravel_classfile::descriptor::class_name);
        Ok(Method {
            name: text(member.name)?,
            descriptor: text(member.descriptor)?,
            access_flags: member.access_flags,
            annotations: annotations.map(binary_name).collect(),
            coverage,
            ..Method::default()
        })
    }

    fn note_gap(&mut self, subject: String, coverage: Coverage, cause: &str) {
        let effect = match coverage {
            Coverage::Nothing => "nothing in it is recorded",
            Coverage::OwnSynchronisation => {
                "only its monitors and its own class's volatile fields are recorded"
            }
            _ => "only its synchronisation is recorded",
        };
        self.out.gaps.push(Gap { subject, reason: format!("{effect}: with more probes {cause}") });
    }
}

/// The class with or without the id field, and otherwise as it is. The JVM lets no redefinition of a class
/// add or remove a field.
pub fn with_id_field(bytes: &[u8], is_wanted: bool) -> Result<Vec<u8>, Error> {
    let mut class = ClassFile::parse(bytes)?;
    let pool = &class.pool;
    match class.fields.iter().position(|field| pool.utf8(field.name) == Ok(ID_FIELD.as_bytes())) {
        Some(position) if !is_wanted => drop(class.fields.remove(position)),
        None if is_wanted => push_id_field(&mut class)?,
        _ => {}
    }
    Ok(class.to_bytes())
}

fn push_id_field(class: &mut ClassFile) -> Result<(), Error> {
    let (name, descriptor) = (class.pool.add_utf8(ID_FIELD.as_bytes())?, class.pool.add_utf8(b"J")?);
    let access_flags = access::PRIVATE | access::TRANSIENT | access::SYNTHETIC;
    class.fields.push(Member { access_flags, name, descriptor, attributes: Vec::new() });
    Ok(())
}

/// The number of a lambda's class varies between runs.
pub fn without_lambda_counter(name: String) -> String {
    lambda_host(&name).map(|host| format!("{host}$$Lambda")).unwrap_or(name)
}

impl MemberName {
    pub(crate) fn of(member: MemberRef) -> MemberName {
        let text = |name| decode_name(name).into_owned();
        MemberName {
            owner: binary_name(member.owner),
            name: text(member.name),
            descriptor: text(member.descriptor),
        }
    }
}
