//! Chooses the instructions that no finding can depend on.
//!
//! That is less than what is proved. A field that a lock guards has no race, but its accesses are what the atomicity
//! passes check, and what tells `races` which critical sections can change places. So they stay, unless nothing at all is
//! left to find. Stores of references stay too, since a run's escape analysis follows them.

use unravel_classfile::access::{FINAL, STATIC, SYNCHRONIZED, VOLATILE};

use crate::alone;
use crate::atomicity::Atomicity;
use crate::code::{Kind, OpIndex, Slot};
use crate::facts::Access;
use crate::jdk::{Api, Safety};
use crate::program::MethodId;
use crate::races::Races;
use crate::report::Omission;
use crate::worklist::Worklist;

pub fn choose(races: &Races, atomicity: &Atomicity, is_expected: &[bool]) -> Vec<Omission> {
    let (facts, program) = (races.facts, races.facts.program);
    let methods = 0..program.methods.len();
    let is_all_proved = methods.clone().all(|method| {
        let has_block = facts.body(method).ops.iter().any(|op| matches!(op.kind, Kind::Enter(_)));
        (atomicity.is_atomic(method) || !is_expected[method] && !has_block)
            && (0..facts.body(method).ops.len()).all(|op| cannot_race(races, method, op))
    });
    let mut omitted: Vec<Vec<bool>> = methods
        .clone()
        .map(|method| {
            (0..facts.body(method).ops.len()).map(|op| is_idle(races, method, op, is_all_proved)).collect()
        })
        .collect();

    // A call is idle if nothing under it is recorded, so that no stack will have to show it.
    let mut is_silent: Vec<bool> = program.methods.iter().map(|method| !method.is(SYNCHRONIZED)).collect();
    let mut waiting = Worklist::of(methods.clone());
    while let Some(method) = waiting.pop() {
        for (op, is_omitted) in omitted[method].iter_mut().enumerate() {
            *is_omitted &= facts.heap.targets(method, op).methods.iter().all(|&callee| is_silent[callee]);
        }
        if omitted[method].contains(&false) && std::mem::take(&mut is_silent[method]) {
            waiting.extend(facts.heap.calling_methods(method));
        }
    }
    let omission = |method: MethodId| {
        let (declared, signature) =
            (&program.methods[method], &program.signatures[program.methods[method].signature]);
        let is_probed =
            |op: &&crate::code::Op| matches!(op.kind, Kind::Read { .. } | Kind::Write { .. } | Kind::Call(_));
        let ops = declared
            .body
            .ops
            .iter()
            .zip(&omitted[method])
            .filter(|(_, is_omitted)| **is_omitted)
            .map(|it| it.0);
        let mut offsets: Vec<u16> = ops.filter(is_probed).filter_map(|op| op.offset).collect();
        offsets.sort_unstable();
        Omission {
            class: program.types[declared.class].name.clone(),
            method: format!("{}{}", signature.name, signature.descriptor),
            is_whole: is_silent[method],
            offsets,
        }
    };
    let is_written =
        |&it: &MethodId| program.methods[it].has_code() && program.is_written(program.methods[it].class);
    methods.filter(is_written).map(omission).filter(|it| it.is_whole || !it.offsets.is_empty()).collect()
}

fn cannot_race(races: &Races, method: MethodId, op: OpIndex) -> bool {
    let program = races.facts.program;
    let is_safe = |access: &Access| {
        let is_constant = matches!(access.slot, Slot::Field(it) if program.is_jdk(program.fields[it].class) && program.fields[it].is(STATIC));
        is_constant
            || access.safety.is_some_and(|it| it != Safety::Plain)
            || races.is_race_free(access.slot, &access.objects)
    };
    let is_unknown = |api: &Api| matches!(api, Api::Unknown | Api::InspectsUnknown);
    races.facts.accesses(method, op).iter().all(is_safe)
        && !races.facts.heap.targets(method, op).apis.iter().any(is_unknown)
}

/// Leaves aside the methods that it calls.
fn is_idle(races: &Races, method: MethodId, op: OpIndex, is_all_proved: bool) -> bool {
    let (facts, program) = (races.facts, races.facts.program);
    let (declared, operation) = (&program.methods[method], &facts.body(method).ops[op]);
    if alone::initializers(program, method, operation).next().is_some() {
        return false;
    }
    let stored = match operation.kind {
        Kind::New(_) | Kind::Return(_) | Kind::Throw(_) => return true,
        Kind::Enter(_) | Kind::Exit(_) => return false,
        Kind::Call(ref call) => {
            let (targets, owner) = (facts.heap.targets(method, op), &*program.types[call.owner].name);
            let is_inert = matches!(owner, "java.lang.Math" | "java.lang.StrictMath")
                || program.signatures[call.signature].name == "<init>" && owner == "java.lang.Object";
            // Code of a class with an initialiser tells of using the class.
            let tells = |&callee: &MethodId| {
                program.initializers(program.methods[callee].class).next().is_some()
                    && (program.methods[callee].is(STATIC) || program.name_of(callee) == "<init>")
            };
            return is_inert
                || targets.apis.is_empty()
                    && !targets.methods.is_empty()
                    && !targets.methods.iter().any(tells);
        }
        Kind::Write { value, .. } => Some(value).filter(|&value| !facts.heap.value(method, value).is_empty()),
        Kind::Read { .. } => None,
    };
    facts.accesses(method, op).iter().all(|access| {
        if let Slot::Field(field) = access.slot {
            let field = &program.fields[field];
            // The access orders its thread after the class's initialiser, unless entering the method has.
            let awaits = field.is(STATIC)
                && program.initializers(field.class).next().is_some()
                && !(declared.is(STATIC) && declared.class == field.class);
            if field.is(VOLATILE) || awaits {
                return false;
            } else if field.is(FINAL) && !access.is_write {
                return true;
            }
        }
        let is_local = !access.objects.is_empty()
            && !access.objects.meets(&facts.heap.shared)
            && !access.objects.meets(&facts.heap.in_tasks);
        let is_proved =
            races.is_quiet(access) || is_all_proved && races.is_race_free(access.slot, &access.objects);
        is_proved && (stored.is_none() || is_local) && operation.offset.is_some()
    })
}
