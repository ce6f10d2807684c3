//! Writes probe calls into a method's patch, and keeps its sites and added locals.

use unravel_classfile::descriptor::{Kind, Signature};
use unravel_classfile::opcode::*;
use unravel_classfile::{Assembler, Code, Error, Lines, LocalType, Member, MemberRef, Patch, access};
use unravel_trace_format::{Coverage, Detail, Idiom, Operation, Site};

use super::Patched;
use crate::class::Context;
use crate::probe::Probe;
use crate::{MemberName, SiteFacts};

/// The most that any probe pushes: the operands of a rule.
const EXTRA_STACK: u16 = 9;

/// Leaves room for the locals that probes add, however many parameters are copied.
const MAX_OWN_LOCALS: u16 = u16::MAX - 1024;

#[derive(Clone, Copy)]
pub enum Point {
    Prologue,
    Before(usize),
    After(usize),
    /// In the catch-all handler that was added last.
    CatchAll,
}

/// The pool index of the constant that holds a site's number.
#[derive(Clone, Copy)]
pub struct SiteConstant(u16);

pub struct Emitter<'e, 'a> {
    pub context: &'e mut Context<'a>,
    pub member: &'e Member<'e>,
    pub code: &'e Code<'e>,
    pub name: &'a [u8],
    pub signature: Signature<'a>,
    pub coverage: Coverage,
    pub point: Point,
    pub patch: Patch,
    pub entry_site: Option<SiteConstant>,
    /// The line that the frame is known to be at, within the current run of straight code.
    pub located_at: Option<u16>,
    lines: Lines,
    sites: Vec<Site>,
    /// A full pool is noted here rather than returned, so that calls can be chained.
    failure: Option<Error>,
}

impl<'e, 'a> Emitter<'e, 'a> {
    pub fn new(
        context: &'e mut Context<'a>,
        member: &'e Member,
        code: &'e Code,
        coverage: Coverage,
    ) -> Result<Self, Error> {
        let pool = &context.class.pool;
        let signature = Signature::parse(pool.utf8(member.descriptor)?);
        if code.max_locals > MAX_OWN_LOCALS {
            return Err(Error::MethodTooLarge);
        }
        let mut patch = Patch::default();
        patch.extra_stack = EXTRA_STACK;
        Ok(Emitter {
            name: pool.utf8(member.name)?,
            signature: signature.ok_or_else(|| code.invalid("a bad method descriptor", 0))?,
            lines: Lines::of(code, pool),
            context,
            member,
            code,
            coverage,
            point: Point::Prologue,
            patch,
            entry_site: None,
            located_at: None,
            sites: Vec::new(),
            failure: None,
        })
    }

    pub fn finish(self) -> Result<Option<Patched>, Error> {
        match self.failure {
            Some(error) => Err(error),
            None if self.patch.is_empty() => Ok(None),
            None => {
                Ok(Some((self.code.patched(&self.patch, &mut self.context.class, self.member)?, self.sites)))
            }
        }
    }

    pub fn records_accesses(&self) -> bool {
        self.coverage == Coverage::Everything
    }

    pub fn is_full(&self) -> bool {
        self.context.rewriter.detail == Detail::Full && self.records_accesses()
    }

    pub fn is_constructor(&self) -> bool {
        self.name == b"<init>"
    }

    pub fn is_initializer(&self) -> bool {
        self.name == b"<clinit>"
    }

    pub fn is_static(&self) -> bool {
        self.member.is(access::STATIC) || self.is_initializer()
    }

    /// The JVM ignores the flag on a static initialiser.
    pub fn is_synchronized(&self) -> bool {
        self.member.is(access::SYNCHRONIZED) && !self.is_initializer()
    }

    /// The field or method that an instruction names.
    pub fn member_at(&self, instruction: usize) -> Result<MemberRef<'a>, Error> {
        self.context.class.pool.member(self.code.instructions[instruction].constant())
    }

    pub fn signature_at(&self, instruction: usize) -> Result<Signature<'a>, Error> {
        let bad = || self.code.invalid("a bad method descriptor", self.code.instructions[instruction].offset);
        Signature::parse(self.member_at(instruction)?.descriptor).ok_or_else(bad)
    }

    pub fn line_at(&self, instruction: usize) -> u16 {
        self.lines.at(self.code.instructions[instruction].offset)
    }

    pub fn site(&mut self, instruction: usize, operation: Operation) -> SiteConstant {
        self.site_with(instruction, operation, None, None, SiteFacts::default())
    }

    pub fn site_with(
        &mut self,
        instruction: usize,
        operation: Operation,
        member: Option<MemberRef<'a>>,
        idiom: Option<Idiom>,
        facts: SiteFacts,
    ) -> SiteConstant {
        let records_accesses = self.records_accesses();
        self.sites.push(Site { line: self.line_at(instruction), operation, idiom });
        let Context { out, member_indices, class, .. } = &mut *self.context;
        let member = member.map(|member| {
            *member_indices.entry(member).or_insert_with(|| {
                out.members.push(MemberName::of(member));
                (out.members.len() - 1) as u16
            })
        });
        let added = class.pool.add_integer(out.sites.len() as i32);
        out.sites.push(SiteFacts { member, records_accesses, ..facts });
        out.site_constants.push(added.as_ref().map_or(0, |&(_, offset)| offset as u32));
        SiteConstant(self.checked(added.map(|(index, _)| index)))
    }

    /// Adds a local that lasts for the whole method. All must be added before any scratch slot is used.
    pub fn add_local(&mut self, local: LocalType) -> u16 {
        let slot = self.scratch(0);
        self.patch.locals.push(local);
        slot
    }

    /// The first of `slots` locals that one instruction's probes may use.
    pub fn scratch(&mut self, slots: u16) -> u16 {
        self.patch.scratch_slots = self.patch.scratch_slots.max(slots);
        let added = self.patch.locals.iter().map(|local| local.slots() as u16).sum::<u16>();
        self.code.max_locals + added
    }

    pub fn class_type(&mut self, name: &[u8]) -> LocalType {
        let added = self.context.class.pool.add_class(name);
        LocalType::Object(self.checked(added))
    }

    pub fn checked(&mut self, added: Result<u16, Error>) -> u16 {
        added.unwrap_or_else(|error| {
            self.failure = Some(error);
            0
        })
    }

    pub fn asm(&mut self) -> &mut Assembler {
        match self.point {
            Point::Prologue => self.patch.prologue(),
            Point::Before(instruction) => self.patch.before(instruction),
            Point::After(instruction) => self.patch.after(instruction),
            Point::CatchAll => &mut self.patch.catch_alls.last_mut().expect("a handler was just added").code,
        }
    }

    pub fn ops(&mut self, opcodes: &[u8]) -> &mut Self {
        self.asm().ops(opcodes);
        self
    }

    pub fn int(&mut self, value: i16) -> &mut Self {
        self.asm().int(value);
        self
    }

    pub fn bits(&mut self, bits: u32) -> &mut Self {
        if let Ok(small) = i16::try_from(bits) {
            return self.int(small);
        }
        let added = self.context.class.pool.add_integer(bits as i32);
        let constant = self.checked(added.map(|(index, _)| index));
        self.asm().with_constant(LDC_W, constant);
        self
    }

    pub fn load(&mut self, kind: Kind, slot: u16) -> &mut Self {
        self.asm().load(kind, slot);
        self
    }

    pub fn store(&mut self, kind: Kind, slot: u16) -> &mut Self {
        self.asm().store(kind, slot);
        self
    }

    /// Pushes the log, which a method with a frame keeps in its first added local.
    pub fn log(&mut self) -> &mut Self {
        self.load(Kind::Reference, self.code.max_locals)
    }

    /// Pushes the frame's index, which is in the second.
    pub fn frame(&mut self) -> &mut Self {
        self.load(Kind::Int, self.code.max_locals + 1)
    }

    pub fn push_site(&mut self, site: SiteConstant) -> &mut Self {
        self.asm().with_constant(LDC_W, site.0);
        self
    }

    pub fn call(&mut self, probe: Probe) -> &mut Self {
        if self.context.constants.probes[probe as usize] == 0 {
            let added = self.context.class.pool.add_method(probe.method());
            self.context.constants.probes[probe as usize] = self.checked(added);
        }
        let index = self.context.constants.probes[probe as usize];
        self.asm().with_constant(INVOKESTATIC, index);
        self
    }

    /// Calls a probe whose last two parameters are the log and a site.
    pub fn call_at(&mut self, probe: Probe, site: SiteConstant) -> &mut Self {
        self.log().push_site(site).call(probe)
    }

    /// Pushes a copy of the reference that lies under `depth` slots, which is at most two.
    ///
    /// Shuffling, unlike a trip through a local, keeps the JVM's account of where a null came from, and
    /// so the message of a `NullPointerException`.
    pub fn copy_from_under(&mut self, depth: u16) -> &mut Self {
        self.ops(match depth {
            0 => &[DUP],
            1 => &[DUP2, POP],
            _ => &[DUP2_X1, POP2, DUP_X2],
        })
    }

    /// Moves values of these kinds, given deepest first, from the stack to scratch slots.
    pub fn spill(&mut self, kinds: &[Kind]) -> Spill {
        let mut slot = self.scratch(kinds.iter().map(|kind| kind.slots()).sum());
        let mut values = Vec::with_capacity(kinds.len());
        for &kind in kinds {
            values.push((kind, slot));
            slot += kind.slots();
        }
        for &(kind, slot) in values.iter().rev() {
            self.store(kind, slot);
        }
        Spill { values }
    }

    pub fn reload(&mut self, spill: &Spill) -> &mut Self {
        for &(kind, slot) in &spill.values {
            self.load(kind, slot);
        }
        self
    }

    /// A reference left in a local would keep its object alive.
    pub fn clear(&mut self, spill: &Spill) {
        for &(kind, slot) in spill.values.iter().filter(|(kind, _)| *kind == Kind::Reference) {
            self.ops(&[ACONST_NULL]).store(kind, slot);
        }
    }
}

/// Values in scratch slots, with their kinds.
#[derive(Default)]
pub struct Spill {
    pub values: Vec<(Kind, u16)>,
}
