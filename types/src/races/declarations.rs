//! Checks the owners that a guards file gives to receivers, parameters and results. No proof relies on them: the
//! checker infers its own, call by call.

use rustc_hash::FxHashMap;
use unravel_classfile::access::{BRIDGE, STATIC};

use super::Races;
use crate::code::{Slot, Value};
use crate::guards::{Check, Guards, Owner, Target};
use crate::heap::{IMMUTABLE, Nature, ObjectId, Objects};
use crate::program::{MethodId, Program};
use crate::report::{DeclarationReport, Status};

/// Returns a look-up of a target's method, with its parameter unless it is the result.
pub fn find_declaration(program: &Program) -> impl Fn(&Target) -> Option<(MethodId, Option<Value>)> {
    let written = (0..program.methods.len())
        .filter(|&it| program.methods[it].has_code() && !program.methods[it].is(BRIDGE));
    let by_name: FxHashMap<String, MethodId> =
        written.rev().map(|method| (program.full_name(method), method)).collect();
    move |target| {
        let (Target::Receiver(name) | Target::Parameter(name, _) | Target::Result(name)) = target else {
            return None;
        };
        let (method, receivers) =
            by_name.get(name).map(|&it| (it, usize::from(!program.methods[it].is(STATIC))))?;
        let parameter = match target {
            Target::Result(_) => return Some((method, None)),
            Target::Parameter(_, number) => number.checked_add(receivers)?,
            _ => receivers.checked_sub(1)?,
        };
        (parameter < program.methods[method].body.parameter_count).then_some((method, Some(parameter)))
    }
}

pub fn check_declarations(races: &Races, guards: &Guards) -> Vec<DeclarationReport> {
    let (facts, find) = (races.facts, find_declaration(races.facts.program));
    let others = guards
        .declarations
        .iter()
        .filter(|it| !matches!(it.target, Target::Field(_)) && it.owner != Owner::None);
    let check = |target, owner: &Owner| {
        let (method, parameter) = find(target)?;
        let objects = parameter.map_or(facts.heap.result(method), |it| facts.heap.value(method, it));
        let is_unique = parameter
            .map_or(facts.unique.returns_unique(method), |it| facts.unique.is_given_unique(method, it));
        Some(
            *owner == Owner::Unique && is_unique
                || objects.iter().all(|object| has_owner(races, object, owner)),
        )
    };
    let report = |it: &'_ crate::guards::Declaration| DeclarationReport {
        declaration: it.target.to_string(),
        owner: it.owner.to_string(),
        status: Status::NotProved,
    };
    let status = |is_proved| if is_proved == Some(true) { Status::Proved } else { Status::NotProved };
    others
        .map(|it| DeclarationReport { status: status(check(&it.target, &it.owner)), ..report(it) })
        .collect()
}

fn has_owner(races: &Races, object: ObjectId, owner: &Owner) -> bool {
    let (facts, only) = (races.facts, Objects::one(races.facts.heap.sites.viewed(object)));
    let slots: Vec<Slot> = match facts.heap.nature(object) {
        _ if object == IMMUTABLE => return true,
        _ if !facts.heap.shared.contains(object) => return true,
        Nature::Instance => {
            facts.program.instance_fields(facts.heap.sites.all[object].class).map(Slot::Field).collect()
        }
        _ => vec![Slot::Contents],
    };
    let is_confined = |slot| races.variables.get(&slot).is_some_and(|it| it.confined.contains(object));
    slots.into_iter().all(|slot| {
        let own = |lock: crate::locks::Lock| lock.path.value().is_some() && lock.path.fields.iter().count() == 0;
        let fits = match owner {
            _ if !races.is_written(slot, &only) => true,
            Owner::ThisThread | Owner::Unique => is_confined(slot),
            Owner::Parameter(_) => true,
            Owner::Lock { expression, .. } if expression == "self" => {
                matches!(races.check_of(slot), Check::Lock { lock, .. } if own(lock))
                    || races.variables.get(&slot).is_some_and(|it| it.self_locked.contains(object))
            }
            // Which lock it is depends on the caller, so only the field's own guard can confirm it.
            Owner::Lock { .. } => matches!(slot, Slot::Field(it) if facts.rules.fields[it].owner.as_ref() == Some(owner) && !matches!(races.check_of(slot), Check::Lock { lock, .. } if lock.path.value().is_some())),
            _ => false,
        };
        fits && races.is_race_free(slot, &only)
    })
}
