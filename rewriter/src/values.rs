//! Follows a stretch of code that is entered only at its top, to tell which accesses are to the same object or
//! variable, and which instructions cannot fail.
//!
//! Two reads of a plain variable with no write or synchronisation between count as one value, as the Java memory
//! model allows.

use rustc_hash::FxHashMap;
use unravel_classfile::opcode::*;
use unravel_classfile::{Code, Pool};

// No more are kept track of, so that a huge method takes linear time.
const MAX_FACTS: usize = 48;
const MAX_LOCALS: u16 = 128;

/// An unknown, numbered from 1, plus a constant.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Value {
    unknown: u32,
    constant: i32,
}

/// A field is named by its pool index.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Variable {
    Static(u16),
    Field { holder: Value, field: u16 },
    Element { array: Value, index: Value },
}

#[derive(Clone, Copy)]
pub struct Access {
    pub variable: Variable,
    pub is_write: bool,
    /// How often it has been read since it may last have changed.
    pub earlier_reads: u8,
}

pub enum Effect {
    /// The next instruction runs for certain.
    Continues(Option<Access>),
    /// It may throw or jump, but does not synchronise.
    MayLeave(Option<Access>),
    Unknown,
}

struct Fact {
    variable: Variable,
    /// What it holds, and how often that has been read.
    content: Option<(Value, u8)>,
}

pub struct Values<'v, 'a> {
    code: &'v Code<'a>,
    pool: &'v Pool<'a>,
    unknowns: u32,
    stack: Vec<Value>,
    /// Each with the first instruction that finds it there.
    locals: FxHashMap<u16, (Value, usize)>,
    /// The variables that have been accessed, which therefore exist.
    facts: Vec<Fact>,
    /// `this`, if its local never changes.
    receiver: Option<Value>,
}

impl Value {
    /// How much greater it is, if that is the same in every run.
    pub fn above(self, other: Value) -> Option<i32> {
        (self.unknown == other.unknown).then(|| self.constant.wrapping_sub(other.constant))
    }

    fn plus(self, constant: i32) -> Value {
        Value { constant: self.constant.wrapping_add(constant), ..self }
    }
}

const ZERO: Value = Value { unknown: 0, constant: 0 };

impl<'v, 'a> Values<'v, 'a> {
    pub fn new(code: &'v Code<'a>, pool: &'v Pool<'a>, is_static: bool) -> Self {
        let keeps_this = !is_static && code.instructions.iter().all(|it| it.changed_local() != Some(0));
        let receiver = keeps_this.then_some(Value { unknown: 1, constant: 0 });
        let (stack, locals, facts) = Default::default();
        let mut values = Values { code, pool, unknowns: 1, stack, locals, facts, receiver };
        values.begin_stretch();
        values
    }

    pub fn begin_stretch(&mut self) {
        self.stack.clear();
        self.facts.clear();
        self.locals.clear();
        self.locals.extend(self.receiver.map(|this| (0, (this, 0))));
    }

    /// A local that has held the value ever since an instruction of this stretch.
    pub fn local_with(&self, value: Value, since: usize) -> Option<u16> {
        let holds = |(_, local): &(&u16, &(Value, usize))| local.0 == value && local.1 <= since;
        self.locals.iter().filter(holds).map(|(&slot, _)| slot).min()
    }

    /// `is_plain` says that an access can neither synchronise nor publish an object.
    pub fn step(&mut self, index: usize, is_plain: bool) -> Effect {
        let instruction = &self.code.instructions[index];
        let (pops, pushes) = instruction.stack_effect(self.pool).unwrap_or_default();
        while self.stack.len() < pops.into() {
            let deeper = self.fresh();
            self.stack.insert(0, deeper);
        }
        let first = self.stack.len() - usize::from(pops);
        let operands: [Value; 4] = std::array::from_fn(|at| *self.stack.get(first + at).unwrap_or(&ZERO));
        self.stack.truncate(first);

        let variable = match instruction.opcode {
            GETSTATIC | PUTSTATIC => Some(Variable::Static(instruction.constant())),
            GETFIELD | PUTFIELD => {
                Some(Variable::Field { holder: operands[0], field: instruction.constant() })
            }
            IALOAD..=SALOAD | IASTORE..=SASTORE => {
                Some(Variable::Element { array: operands[0], index: operands[1] })
            }
            _ => None,
        };
        let (result, effect) = match variable.filter(|_| is_plain) {
            Some(variable) => self.access(variable, pushes == 0),
            None => (self.compute(index, operands), self.effect(index, operands[0])),
        };
        match shuffle(instruction.opcode) {
            [] => self.stack.resize(first + usize::from(pushes), result),
            order => self.stack.extend(order.iter().map(|&from| operands[from])),
        }
        if matches!(effect, Effect::Unknown) {
            self.facts.iter_mut().for_each(|fact| fact.content = None);
        }
        if matches!(instruction.opcode, JSR | JSR_W) {
            self.begin_stretch();
        }
        effect
    }

    fn access(&mut self, variable: Variable, is_write: bool) -> (Value, Effect) {
        let place = self.facts.iter().position(|fact| fact.variable == variable);
        let cannot_fail = match variable {
            Variable::Static(_) => true,
            Variable::Field { holder, .. } => self.is_object(holder),
            Variable::Element { .. } => place.is_some(),
        };
        let content = place.and_then(|place| self.facts.remove(place).content);
        let (value, earlier_reads) = content.unwrap_or_else(|| (self.fresh(), 0));
        if is_write {
            let name = |field| self.pool.member(field).map(|field| field.name).ok();
            let may_be_it = |other: Variable| match (variable, other) {
                (Variable::Static(one), Variable::Static(other))
                | (Variable::Field { field: one, .. }, Variable::Field { field: other, .. }) => {
                    name(one) == name(other)
                }
                (Variable::Element { .. }, Variable::Element { .. }) => true,
                _ => false,
            };
            self.facts
                .iter_mut()
                .filter(|fact| may_be_it(fact.variable))
                .for_each(|fact| fact.content = None);
        }
        if self.facts.len() == MAX_FACTS {
            self.facts.remove(0);
        }
        self.facts.push(Fact {
            variable,
            content: (!is_write).then_some((value, earlier_reads.saturating_add(1))),
        });
        let access = Some(Access { variable, is_write, earlier_reads });
        (value, if cannot_fail { Effect::Continues(access) } else { Effect::MayLeave(access) })
    }

    /// Returns what it pushes, if anything.
    fn compute(&mut self, index: usize, [left, right, ..]: [Value; 4]) -> Value {
        let (instruction, fresh) = (&self.code.instructions[index], self.fresh());
        if let Some((slot, _)) = instruction.loaded_local().filter(|&(slot, _)| slot < MAX_LOCALS) {
            return self.locals.entry(slot).or_insert((fresh, 0)).0;
        }
        if let Some(slot) = instruction.changed_local().filter(|&slot| slot < MAX_LOCALS) {
            if instruction.stored_local().is_some_and(|(_, kind)| kind.slots() == 2) {
                self.locals.insert(slot + 1, (fresh, index + 1));
            }
            let old = self.locals.get(&slot).map_or(fresh, |local| local.0);
            self.locals
                .insert(slot, (instruction.increment().map_or(left, |by| old.plus(by.into())), index + 1));
        }
        match (instruction.opcode, left.above(ZERO), right.above(ZERO)) {
            (IADD, _, Some(constant)) => left.plus(constant),
            (IADD, Some(constant), _) => right.plus(constant),
            (ISUB, _, Some(constant)) => left.plus(constant.wrapping_neg()),
            (CHECKCAST, ..) => left,
            _ => instruction.small_int().map_or(fresh, |constant| ZERO.plus(constant.into())),
        }
    }

    fn effect(&self, index: usize, operand: Value) -> Effect {
        let instruction = &self.code.instructions[index];
        match instruction.opcode {
            LDC..=LDC2_W if self.pool.number_bytes(instruction.constant()).is_none() => Effect::Unknown,
            IDIV | LDIV | IREM | LREM if !self.follows_divisor(index) => Effect::MayLeave(None),
            ARRAYLENGTH if !self.is_object(operand) => Effect::MayLeave(None),
            0..=ALOAD_3 | ISTORE..=ASTORE_3 | POP..=DCMPG | ARRAYLENGTH => Effect::Continues(None),
            _ if instruction.is_conditional() => Effect::MayLeave(None),
            _ => Effect::Unknown,
        }
    }

    /// Whether a constant other than 0 comes straight before. If a jump leads here too, no batch is open.
    fn follows_divisor(&self, index: usize) -> bool {
        let Some(before) = index.checked_sub(1).map(|index| &self.code.instructions[index]) else {
            return false;
        };
        let loaded = matches!(before.opcode, LDC..=LDC2_W).then(|| self.pool.number_bytes(before.constant()));
        loaded.flatten().is_some_and(|bytes| bytes.iter().any(|&byte| byte != 0))
            || before.small_int().is_some_and(|constant| constant != 0)
    }

    fn is_object(&self, value: Value) -> bool {
        self.receiver == Some(value)
            || self.facts.iter().any(|fact| match fact.variable {
                Variable::Field { holder: object, .. } | Variable::Element { array: object, .. } => {
                    object == value
                }
                Variable::Static(_) => false,
            })
    }

    fn fresh(&mut self) -> Value {
        self.unknowns += 1;
        Value { unknown: self.unknowns, constant: 0 }
    }
}
