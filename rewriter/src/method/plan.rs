//! Decides which instructions of a method get probes, and so whether the method needs a frame at all.

use rustc_hash::FxHashSet;
use unravel_classfile::opcode::*;
use unravel_classfile::{Construction, Error, Phase, access};
use unravel_trace_format::{Coverage, Idiom};

use super::batching::Shared;
use super::{Callee, Emitter};
use crate::flow::Flow;
use crate::loops::{Loops, Probed};
use crate::spin::SpunArray;
use crate::{Role, idioms, jacoco};

pub enum Step {
    Nothing,
    Field {
        idiom: Option<Idiom>,
    },
    Element {
        is_spun: bool,
    },
    /// The first of several accesses. The others have no step.
    Batch(Box<Shared>),
    Monitor,
    /// A lambda keeps a reference.
    Capture,
    Call(Callee),
}

pub struct Plan {
    /// One for each instruction.
    pub steps: Vec<Step>,
    /// For each instruction, whether it is an access that can neither synchronise nor publish an object.
    pub is_plain: Vec<bool>,
    /// Whether the method keeps a log and a place on the shadow stack.
    pub has_frame: bool,
    /// Whether it touches memory that it has no probes for.
    pub is_opaque: bool,
    /// Whether running it shows that its class has been initialised.
    pub uses_class: bool,
    /// For each instruction, whether anything but the one before it leads there.
    pub is_entered: Vec<bool>,
    /// The handlers that put the shadow stack right.
    pub restoring_handlers: FxHashSet<usize>,
    /// A constructor's stores of references to `this` before `super()`.
    pub early_stores: Vec<usize>,
    pub loops: Loops,
    construction: Option<Construction>,
}

impl Plan {
    pub fn new(method: &mut Emitter, spin_reads: &[usize]) -> Result<Plan, Error> {
        let (code, class) = (method.code, &method.context.class);
        let needs_phases = method.is_constructor() && class.super_class != 0;
        let mut plan = Plan {
            steps: Vec::with_capacity(code.instructions.len()),
            is_plain: vec![false; code.instructions.len()],
            has_frame: false,
            is_opaque: false,
            uses_class: false,
            is_entered: vec![false; code.instructions.len()],
            restoring_handlers: FxHashSet::default(),
            early_stores: Vec::new(),
            loops: Loops::default(),
            construction: needs_phases.then(|| Construction::analyze(code, &class.pool)).transpose()?,
        };
        let is_lambda = method.context.is_lambda();
        if method.coverage == Coverage::Nothing {
            plan.steps.resize_with(code.instructions.len(), || Step::Nothing);
            return Ok(plan);
        }
        plan.choose_steps(method, spin_reads)?;
        plan.uses_class = !is_lambda
            && method.context.may_have_initializer
            && !method.is_initializer()
            && (method.is_static() || method.is_constructor());

        let shows_in_stacks = method.records_accesses() && !is_lambda;
        let needs_log = |step: &Step| match step {
            Step::Nothing | Step::Capture => false,
            Step::Call(callee) => callee.needs_log() || (shows_in_stacks && !callee.is_inert),
            _ => true,
        };
        plan.has_frame = plan.steps.iter().any(needs_log)
            || (plan.uses_class || method.is_synchronized() || method.is_initializer())
            || (shows_in_stacks && (method.is_full() || !plan.early_stores.is_empty()));
        if plan.has_frame {
            plan.find_entries(method);
            if method.records_accesses() && !method.is_full() {
                plan.loops = plan.find_loops(method);
                if method.context.rules.is_empty()
                    && plan.share_probes(method)
                    && !plan.loops.habits.is_empty()
                {
                    plan.loops = plan.find_loops(method);
                }
            }
        }
        Ok(plan)
    }

    pub fn phase(&self, instruction: usize) -> Phase {
        self.construction.as_ref().map_or(Phase::Constructed, |it| it.phase(instruction))
    }

    fn choose_steps(&mut self, method: &mut Emitter, spin_reads: &[usize]) -> Result<(), Error> {
        let code = method.code;
        let counters = jacoco::counters_local(code, &method.context.class.pool);
        let (mut flow, mut private_calls) = (None, None);
        let makes_objects = code.instructions.iter().any(|instruction| instruction.opcode == NEW);
        let descriptor = method.context.class.pool.utf8(method.member.descriptor)?;
        let proved = method.context.proved.filter(|_| method.records_accesses() && !method.is_full());
        let omitted = proved.map_or(&[][..], |class| class.omitted(method.name, descriptor));
        for (index, instruction) in code.instructions.iter().enumerate() {
            let is_spin_read = spin_reads.binary_search(&index).is_ok();
            let is_proved = omitted.binary_search(&(instruction.offset as u16)).is_ok();
            let step = match instruction.opcode {
                _ if self.phase(index) == Phase::Unreachable => Step::Nothing,
                MONITORENTER | MONITOREXIT => Step::Monitor,
                GETSTATIC..=PUTFIELD | IALOAD..=SALOAD | IASTORE..=SASTORE if is_proved => Step::Nothing,
                GETSTATIC..=PUTFIELD => self.field_step(method, index, is_spin_read)?,
                BASTORE if counters.is_some_and(|slot| jacoco::is_counter_store(code, index, slot)) => {
                    Step::Nothing
                }
                IALOAD..=SALOAD | IASTORE..=SASTORE if !method.records_accesses() => {
                    self.is_opaque = true;
                    Step::Nothing
                }
                IALOAD..=SALOAD => Step::Element { is_spun: is_spin_read },
                IASTORE..=SASTORE => {
                    let (spun, pool) = (&method.context.spun_arrays, &method.context.class.pool);
                    let is_spun = !spun.is_empty()
                        && SpunArray::of(code, index, flow.get_or_insert_with(|| Flow::of(code, pool)), pool)
                            .is_some_and(|array| spun.contains(&array));
                    Step::Element { is_spun }
                }
                INVOKEVIRTUAL..=INVOKEDYNAMIC => {
                    let mut callee = Callee::of(method, index)?;
                    if callee.probes_receiver && callee.has_unsafe_owner && makes_objects {
                        let slots = method.signature.parameter_slots() + u16::from(!method.is_static());
                        let pool = &method.context.class.pool;
                        let calls = private_calls
                            .get_or_insert_with(|| idioms::calls_on_private_objects(code, pool, slots));
                        if calls.contains(&index) {
                            (callee.probes_receiver, callee.is_opaque) = (false, false);
                        }
                    }
                    let needs_nothing = !callee.needs_log() && !callee.is_opaque && callee.rules.is_empty();
                    callee.is_proved = is_proved && needs_nothing && !callee.is_inert;
                    callee.is_inert |= callee.is_proved;
                    Step::Call(callee)
                }
                _ => Step::Nothing,
            };
            self.is_plain[index] |=
                matches!(step, Step::Element { is_spun: false }) && instruction.opcode != AASTORE;
            self.steps.push(step);
        }
        Ok(())
    }

    fn field_step(&mut self, method: &Emitter, index: usize, is_spin_read: bool) -> Result<Step, Error> {
        let (field, opcode) = (method.member_at(index)?, method.code.instructions[index].opcode);
        let is_own = field.owner == method.context.internal_name;
        let is_static = matches!(opcode, GETSTATIC | PUTSTATIC);
        let own_flags = method.context.fields.get(&(field.name, field.descriptor)).filter(|_| is_own);
        let flags =
            own_flags.copied().or_else(|| method.context.neighbours.filter(|_| !is_static)?.flags_of(field));
        let has = |flag| flags.is_some_and(|flags| flags & flag != 0);
        let is_reference = matches!(field.descriptor.first(), Some(b'L' | b'['));
        if matches!(self.phase(index), Phase::Early { stores_to_this: true, .. }) {
            self.early_stores.extend((is_reference && method.records_accesses()).then_some(index));
            return Ok(Step::Nothing);
        }
        if method.context.is_lambda() {
            return Ok(if opcode == PUTFIELD && is_reference { Step::Capture } else { Step::Nothing });
        }
        if jacoco::is_own_member(field.name) {
            return Ok(Step::Nothing);
        }
        // Static code of the class itself has told of using it on entry.
        let may_await_initializer = match flags {
            _ if !is_static => false,
            Some(_) => method.context.may_have_initializer && !method.is_static(),
            None => !field.owner.starts_with(b"java/") || method.context.role == Role::TracedJdk,
        };
        let is_write = matches!(opcode, PUTSTATIC | PUTFIELD);
        let is_probed = match method.coverage {
            _ if has(access::VOLATILE) => true,
            Coverage::Everything if has(access::FINAL) => {
                method.is_full() || may_await_initializer || (is_write && is_reference)
            }
            Coverage::Everything => flags.is_some() || !is_static || may_await_initializer,
            Coverage::Synchronisation => may_await_initializer || (flags.is_none() && !is_static),
            _ => false,
        };
        self.is_opaque |= !method.records_accesses() && !has(access::FINAL | access::VOLATILE);
        let is_spun =
            is_spin_read || method.context.out.spun.iter().any(|spun| spun.name.as_bytes() == field.name);
        self.is_plain[index] = flags.is_some()
            && !(has(access::VOLATILE) || is_spun || may_await_initializer || (is_write && is_reference));
        let pool = &method.context.class.pool;
        let is_lazy = is_write && idioms::is_lazy_write(method.code, index, pool, method.signature.result);
        let idiom = match () {
            () if is_spin_read => Some(Idiom::SpinRead),
            () if is_write => is_lazy.then_some(Idiom::LazyWrite),
            () => idioms::is_tested(method.code, index).then_some(Idiom::Tested),
        };
        Ok(if is_probed { Step::Field { idiom } } else { Step::Nothing })
    }

    fn find_loops(&self, method: &Emitter) -> Loops {
        let probed = |index: usize| match self.steps[index] {
            Step::Field { idiom } if idiom != Some(Idiom::SpinRead) => Probed::Alone,
            Step::Element { is_spun: false } => Probed::Alone,
            Step::Batch(_) => Probed::FirstOfBatch,
            _ => Probed::Not,
        };
        let is_inert = |index: usize| matches!(&self.steps[index], Step::Call(callee) if callee.is_inert && !callee.is_proved);
        Loops::find(method.code, &method.context.class.pool, probed, is_inert)
    }

    fn find_entries(&mut self, method: &Emitter) {
        let code = method.code;
        let jumps = code
            .instructions
            .iter()
            .enumerate()
            .filter(|(_, it)| it.is_switch() || it.jump_target().is_some());
        for target in jumps.flat_map(|(index, _)| code.jumps_from(index)) {
            self.is_entered[target] = true;
        }
        let mut fragile = FxHashSet::default();
        for handler in &code.handlers {
            self.is_entered[handler.entry] = true;
            self.restoring_handlers.insert(handler.entry);
            // An instruction that could throw while such a handler holds a monitor, or covers itself,
            // would keep HotSpot from compiling the method.
            let unlocks =
                code.instructions[handler.entry..].iter().take(6).any(|it| it.opcode == MONITOREXIT);
            if handler.catch_type == 0 || unlocks || handler.covers.contains(&handler.entry) {
                fragile.insert(handler.entry);
            }
        }
        self.restoring_handlers.retain(|entry| !fragile.contains(entry));
    }
}
