//! Turns bytecode into operations on values, by running each block once on a stack of values.

use unravel_classfile::access::{STATIC, SYNCHRONIZED};
use unravel_classfile::descriptor::{self, Signature};
use unravel_classfile::opcode::*;
use unravel_classfile::{ClassFile, Code, Error, Instruction, Lines, Loadable};

use super::blocks::Layout;
use super::{BlockIndex, Body, Def, Kind, Phi, Slot, Value, phis};
use crate::limits::MERGED_SLOTS;
use crate::program::{MethodId, Program, TypeId};

const NEWARRAY: u8 = 188;
const ANEWARRAY: u8 = 189;

/// Stands for an array whose type is not followed.
pub const ANY_ARRAY: &[u8] = b"[";

pub struct Lowering<'a, 'f> {
    pub program: &'a mut Program,
    pub file: &'a ClassFile<'f>,
    pub method: MethodId,
    pub body: Body,
    /// The locals, and then the stack. A long or double fills two.
    pub slots: Vec<Value>,
    pub line: u16,
    pub object: TypeId,
    locals: usize,
    /// Any number that is not kept in a local.
    plain: Value,
    /// 0 to 5, once each is used.
    small_numbers: [Option<Value>; 6],
    /// Those that an instruction has looked at.
    used: Vec<Value>,
}

pub fn lower(program: &mut Program, method: MethodId, file: &ClassFile, code: &Code) -> Result<Body, Error> {
    let (mut layout, lines) = (Layout::of(code)?, Lines::of(code, &file.pool));
    let mut lowering = Lowering::new(program, method, file, code.max_locals.into(), lines.at(0));
    let mut entries: Vec<Option<Vec<Value>>> = vec![None; layout.blocks.len()];
    entries[0] = Some(lowering.slots.clone());
    let (mut waiting, mut work) = (vec![0], 0);
    while let Some(block) = waiting.pop() {
        lowering.slots = entries[block].clone().unwrap_or_default();
        let first_op = if block == 0 { 0 } else { lowering.body.ops.len() };
        let (handlers, successors) =
            (layout.blocks[block].handlers.clone(), layout.blocks[block].successors.clone());
        let mut reach =
            |lowering: &mut Lowering, layout: &mut Layout, targets: &[BlockIndex], throws: bool| {
                for &target in targets {
                    work += lowering.slots.len();
                    if work > MERGED_SLOTS {
                        return Err(Error::MethodTooLarge);
                    }
                    let is_new = lowering.reach(layout, target, &mut entries[target], throws);
                    let at = code.instructions[layout.instructions[target].start].offset;
                    waiting.extend(
                        is_new.ok_or_else(|| code.invalid("stacks that do not agree", at))?.then_some(target),
                    );
                }
                Ok(())
            };
        reach(&mut lowering, &mut layout, &handlers, true)?;
        for index in layout.instructions[block].clone() {
            let (instruction, next) = (&code.instructions[index], code.instructions.get(index + 1));
            lowering.line = lines.at(instruction.offset);
            if let (IFEQ | IFNE, Some(&value), [_, _]) =
                (instruction.opcode, lowering.slots.last(), &*successors)
            {
                let if_true =
                    if instruction.opcode == IFEQ { Some(index + 1) } else { code.jumps_from(index).next() };
                layout.blocks[block].test = if_true.map(|target| (value, layout.block_at[target]));
            }
            // A cast straight after a value is its only use, and so narrows it.
            let cast = next.filter(|it| it.opcode == CHECKCAST && index + 1 < layout.instructions[block].end);
            let bad = || code.invalid("an instruction that cannot be verified", instruction.offset);
            lowering.execute(instruction, cast).ok_or_else(bad)?;
            if instruction.changed_local().is_some() {
                reach(&mut lowering, &mut layout, &handlers, true)?;
            }
        }
        layout.blocks[block].ops = first_op..lowering.body.ops.len();
        lowering.body.ops[first_op..].iter_mut().for_each(|op| op.block = block);
        reach(&mut lowering, &mut layout, &successors, false)?;
    }
    let Lowering { mut body, used, .. } = lowering;
    body.blocks = layout.blocks;
    phis::simplify(&mut body, &used);
    Ok(body)
}

impl<'a, 'f> Lowering<'a, 'f> {
    fn new(
        program: &'a mut Program,
        method: MethodId,
        file: &'a ClassFile<'f>,
        locals: usize,
        line: u16,
    ) -> Self {
        let object = program.intern_type(b"java/lang/Object");
        let (mut body, declared) = (Body::straight(program.parameters(method)), &program.methods[method]);
        let descriptor = program.signatures[declared.signature].descriptor.clone();
        let signature = Signature::parse(descriptor.as_bytes());
        let widths = signature.iter().flat_map(|it| &it.parameters).map(|it| it.kind.slots().into());
        let widths = (!declared.is(STATIC)).then_some(1).into_iter().chain(widths);
        let mut slots: Vec<Value> =
            widths.enumerate().flat_map(|(value, width)| vec![value; width]).collect();
        let (plain, locals) = (body.add_value(Def::Plain, None), locals.max(slots.len()));
        slots.resize(locals, plain);
        if declared.is(SYNCHRONIZED) {
            let class = Def::Class(declared.class);
            let monitor = if declared.is(STATIC) { body.add_value(class, Some(object)) } else { 0 };
            body.push(Kind::Enter(monitor), line);
        }
        Lowering {
            program,
            file,
            method,
            body,
            slots,
            line,
            object,
            locals,
            plain,
            small_numbers: [None; 6],
            used: Vec::new(),
        }
    }

    /// Follows an edge, and returns whether it is the first to its target.
    fn reach(
        &mut self,
        layout: &mut Layout,
        target: BlockIndex,
        entry: &mut Option<Vec<Value>>,
        throws: bool,
    ) -> Option<bool> {
        let mut incoming = self.slots.clone();
        if throws {
            incoming.truncate(self.locals);
            incoming.push(self.body.add_value(Def::Foreign, Some(self.object)));
        }
        let (is_new, phis) = (entry.is_none(), &mut layout.blocks[target].phis);
        if is_new && layout.predecessor_counts[target] <= 1 && !layout.is_handler[target] {
            *entry = Some(incoming);
            return Some(true);
        }
        if is_new {
            let phi = |_| Phi { value: self.body.add_value(Def::Phi(target), None), inputs: Vec::new() };
            *phis = incoming.iter().map(phi).collect();
            self.used.extend(phis[self.locals..].iter().map(|phi| phi.value));
            *entry = Some(phis.iter().map(|phi| phi.value).collect());
        }
        for (phi, value) in phis.iter_mut().zip(&incoming) {
            if phi.inputs.last() != Some(value) {
                phi.inputs.push(*value);
            }
        }
        (phis.len() == incoming.len()).then_some(is_new)
    }

    fn execute(&mut self, instruction: &Instruction, cast: Option<&Instruction>) -> Option<()> {
        let pool = &self.file.pool;
        let (pops, pushes) = instruction.stack_effect(pool)?;
        let base = self.slots.len().checked_sub(pops.into()).filter(|&base| base >= self.locals)?;
        let (taken, first_op) = (self.slots.split_off(base), self.body.ops.len());
        let cast =
            cast.and_then(|it| pool.class_name(it.constant()).ok()).map(|it| self.program.intern_type(it));
        let result = match instruction.opcode {
            DUP..=SWAP => {
                self.slots.extend(shuffle(instruction.opcode).iter().map(|&from| taken[from]));
                return Some(());
            }
            INVOKEVIRTUAL..=INVOKEDYNAMIC => self.call(instruction, &taken, cast)?,
            _ => self.operate(instruction, &taken, cast)?,
        };
        if let [only] = &mut self.body.ops[first_op..] {
            only.offset = Some(instruction.offset as u16);
        }
        self.slots.extend(std::iter::repeat_n(result.unwrap_or(self.plain), pushes.into()));
        Some(())
    }

    fn operate(
        &mut self,
        instruction: &Instruction,
        taken: &[Value],
        cast: Option<TypeId>,
    ) -> Option<Option<Value>> {
        let (pool, opcode, line) = (&self.file.pool, instruction.opcode, self.line);
        if let Some((slot, _)) = instruction.loaded_local() {
            let value = *self.slots[..self.locals].get(usize::from(slot))?;
            self.used.push(value);
            return Some(Some(value));
        }
        if let Some(slot) = instruction.changed_local().map(usize::from) {
            let stored = taken.first().copied().filter(|&value| value != self.plain);
            let value = stored.unwrap_or_else(|| self.body.add_value(Def::Plain, None));
            let changed = self.slots[..self.locals].get_mut(slot..slot + taken.len().max(1))?;
            self.used.extend((opcode == IINC).then_some(changed[0]));
            changed.fill(value);
            return Some(None);
        }
        let kind = match opcode {
            LDC | LDC_W => {
                let def = match pool.loadable(instruction.constant()).ok()? {
                    Loadable::Number => return Some(None),
                    Loadable::Class(name) => Def::Class(self.program.intern_type(name)),
                    Loadable::String(_) | Loadable::MethodType(_) => Def::Immutable,
                    Loadable::Handle { .. } | Loadable::Dynamic => return self.link_unknown(&[]).map(Some),
                };
                return Some(Some(self.body.add_value(def, Some(self.object))));
            }
            ICONST_0..=ICONST_5 => {
                let known = &mut self.small_numbers[usize::from(opcode - ICONST_0)];
                return Some(Some(*known.get_or_insert_with(|| self.body.add_value(Def::Plain, None))));
            }
            CHECKCAST => return Some(Some(taken[0])),
            GETSTATIC..=PUTFIELD => {
                let is_static = matches!(opcode, GETSTATIC | PUTSTATIC);
                let member = pool.member(instruction.constant()).ok()?;
                let field = self.program.resolve_field(member, if is_static { STATIC } else { 0 });
                let (holder, slot) = ((!is_static).then(|| taken[0]), Slot::Field(field));
                if matches!(opcode, GETSTATIC | GETFIELD) {
                    let bound = self.program.fields[field].kind.map(|kind| cast.unwrap_or(kind));
                    return Some(Some(self.body.define(Kind::Read { holder, slot }, bound, line)));
                }
                Kind::Write { holder, slot, value: *taken.last()? }
            }
            IALOAD..=SALOAD => {
                let bound = (opcode == AALOAD).then_some(cast.unwrap_or(self.object));
                let element = self.read_element(taken[0], bound);
                self.note_index(taken[1])?;
                return Some(Some(element));
            }
            IASTORE..=SASTORE => {
                self.body.push(
                    Kind::Write { holder: Some(taken[0]), slot: Slot::Contents, value: taken[2] },
                    line,
                );
                return self.note_index(taken[1]).map(|()| None);
            }
            NEW | NEWARRAY | ANEWARRAY | MULTIANEWARRAY => {
                return self.allocate(instruction, taken.len()).map(Some);
            }
            MONITORENTER => Kind::Enter(taken[0]),
            MONITOREXIT => Kind::Exit(taken[0]),
            IRETURN..=RETURN => Kind::Return((opcode == ARETURN).then(|| taken[0])),
            ATHROW => Kind::Throw(taken[0]),
            _ => return Some(None),
        };
        self.body.push(kind, line);
        Some(None)
    }

    fn note_index(&mut self, index: Value) -> Option<()> {
        self.used.push(index);
        self.body.ops.last_mut()?.index = Some(index).filter(|&it| it != self.plain);
        Some(())
    }

    fn allocate(&mut self, instruction: &Instruction, dimensions: usize) -> Option<Value> {
        let named = || self.file.pool.class_name(instruction.constant()).ok();
        let name = match instruction.opcode {
            // The element type makes no difference to where references go.
            NEWARRAY => b"[I".to_vec(),
            ANEWARRAY => [b"[L", descriptor::class_name(named()?), b";"].concat(),
            _ => named()?.to_vec(),
        };
        let outermost = self.make(&name);
        let mut holder = outermost;
        for depth in 1..dimensions {
            let value = self.make(name.get(depth..)?);
            self.body.push(Kind::Write { holder: Some(holder), slot: Slot::Contents, value }, self.line);
            holder = value;
        }
        Some(outermost)
    }

    pub fn make(&mut self, class: &[u8]) -> Value {
        let class = self.program.intern_type(class);
        self.body.define(Kind::New(class), Some(self.object), self.line)
    }

    pub fn read_element(&mut self, array: Value, bound: Option<TypeId>) -> Value {
        self.body.define(Kind::Read { holder: Some(array), slot: Slot::Contents }, bound, self.line)
    }
}
