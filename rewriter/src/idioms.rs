//! Recognises small shapes of code: getters, tests, lazy initialisation, and objects that never leave a method.

use rustc_hash::{FxHashMap, FxHashSet};
use unravel_classfile::descriptor::{self, Kind};
use unravel_classfile::opcode::*;
use unravel_classfile::{Code, Pool};

use crate::flow::Flow;

/// How far before a lazy write its test is looked for.
const MAX_INITIALISER_LENGTH: usize = 200;

/// The pool index of the field that the method does nothing but return.
pub fn returned_field(code: &Code) -> Option<u16> {
    let read = match code.instructions.as_slice() {
        [read, exit] if read.opcode == GETSTATIC && exit.is_return() => read,
        [load, read, exit] if read.opcode == GETFIELD && exit.is_return() => {
            load.loaded_local().map(|_| read)?
        }
        _ => return None,
    };
    Some(read.constant())
}

/// Whether the field store at `write` runs because the same field was just found null, 0 or -1.
///
/// The method must return a value of the field's kind. That tells a cache from a claim such as
/// `if (owner == null) owner = me`, whose race is a bug.
pub fn is_lazy_write(code: &Code, write: usize, pool: &Pool, result: &[u8]) -> bool {
    let store = &code.instructions[write];
    let field = pool.member(store.constant()).map(|field| field.descriptor).unwrap_or_default();
    if field == b"Z" || result == b"Z" || Kind::of(field) != Kind::of(result) {
        return false;
    }
    let is_read = |index: &usize| {
        let read = &code.instructions[*index];
        read.opcode == store.opcode - 1 && read.constant() == store.constant()
    };
    let is_against_constant = |test: usize| {
        !matches!(code.instructions[test].opcode, IF_ICMPEQ | IF_ICMPNE)
            || code.instructions[test - 1].opcode == ICONST_M1
    };
    let reads = (write.saturating_sub(MAX_INITIALISER_LENGTH)..write).filter(is_read);
    reads.filter_map(|read| test_after(code, read)).any(|test| {
        let Some(target) = code.jumps_from(test).next().filter(|&target| target > test) else { return false };
        match code.instructions[test].opcode {
            IFNONNULL | IFNE | IF_ICMPNE if is_against_constant(test) => (test..target).contains(&write),
            IFNULL | IFEQ | IF_ICMPEQ if is_against_constant(test) => {
                target <= write && !code.instructions[target - 1].falls_through()
            }
            _ => false,
        }
    })
}

/// Whether the value that the instruction pushes decides the next branch.
pub fn is_tested(code: &Code, instruction: usize) -> bool {
    test_after(code, instruction).is_some()
}

/// The branch that a read value reaches through nothing but a local and a comparison with a constant.
fn test_after(code: &Code, read: usize) -> Option<usize> {
    let mut following = code.instructions.iter().enumerate().skip(read + 1).take(6);
    let (index, instruction) = following.find(|(_, it)| {
        let only_carries = matches!(it.opcode, DUP | DUP2 | CHECKCAST | ACONST_NULL..=LDC2_W | LCMP..=DCMPG);
        !only_carries && it.loaded_local().or(it.stored_local()).is_none()
    })?;
    instruction.is_conditional().then_some(index)
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Origin {
    New(usize),
    Local(u16),
}

/// The calls whose receiver the method made itself and only ever calls methods on, like the builder of a
/// string concatenation. No other thread can see such an object.
pub fn calls_on_private_objects(code: &Code, pool: &Pool, parameter_slots: u16) -> FxHashSet<usize> {
    let flow = Flow::of(code, pool);
    let mut origins: FxHashMap<usize, Origin> = FxHashMap::default();
    let mut shared: FxHashSet<Origin> = (0..parameter_slots).map(Origin::Local).collect();
    let (mut stored, mut calls) = (Vec::new(), Vec::new());
    for (index, instruction) in code.instructions.iter().enumerate() {
        let first = flow.first_operand(index).and_then(|producer| origins.get(&producer)).copied();
        let mut others = flow.operands(index).iter().skip(1).flatten();
        shared.extend(others.by_ref().filter_map(|&producer| origins.get(&producer.into())));
        if let Some((slot, Kind::Reference)) = instruction.stored_local() {
            match first {
                Some(origin) => stored.push((origin, Origin::Local(slot))),
                None => drop(shared.insert(Origin::Local(slot))),
            }
        } else if let Some((slot, Kind::Reference)) = instruction.loaded_local() {
            origins.insert(index, Origin::Local(slot));
        } else if instruction.opcode == NEW {
            origins.insert(index, Origin::New(index));
        } else if let Some(origin) = first.filter(|_| instruction.opcode != POP) {
            let is_method = matches!(instruction.opcode, INVOKEVIRTUAL | INVOKESPECIAL | INVOKEINTERFACE);
            let Some(method) = is_method.then(|| pool.member(instruction.constant()).ok()).flatten() else {
                shared.insert(origin);
                continue;
            };
            calls.push((index, origin));
            let result = method.descriptor.rsplit(|&byte| byte == b')').next().unwrap_or_default();
            if method.owner == b"java/lang/StringBuilder" && descriptor::class_name(result) == method.owner {
                origins.insert(index, origin);
            }
        }
    }
    shared.extend(flow.lost.iter().filter_map(|&producer| origins.get(&producer.into())));
    // A value and the local that it was stored in stand or fall together.
    for _ in 0..stored.len().min(16) {
        for (value, local) in &stored {
            if shared.contains(value) || shared.contains(local) {
                shared.extend([value, local]);
            }
        }
    }
    calls.into_iter().filter(|(_, origin)| !shared.contains(origin)).map(|(index, _)| index).collect()
}
