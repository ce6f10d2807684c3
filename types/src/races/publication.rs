//! Finds the objects that a race may publish. What was done to such an object while it was new is not ordered before
//! what the next thread does, whatever lock that holds.

use rustc_hash::FxHashMap;

use super::Races;
use crate::code::{Kind, Slot};
use crate::heap::{IMMUTABLE, Nature, ObjectId, Objects, UNKNOWN};
use crate::jdk::{self, Api, Family, Safety};

/// Each comes with a variable that may race and through which it can be reached.
pub fn find(races: &mut Races) {
    let (program, heap) = (races.facts.program, races.facts.heap);
    let fields =
        (0..program.fields.len()).filter(|&it| !heap.in_field(it).is_empty() && !program.is_foreign(it));
    let mut safe: Vec<(Slot, Objects, &Objects)> =
        fields.map(|field| (Slot::Field(field), races.holders(field), heap.in_field(field))).collect();
    let is_plain = |&object: &ObjectId| {
        matches!(
            heap.nature(object),
            Nature::Array | Nature::Jdk(Family::Container { safety: Safety::Plain, .. })
        )
    };
    let containers = heap.shared.iter().filter(is_plain).filter(|&it| !heap.outside().contains(it));
    safe.extend(containers.map(|object| (Slot::Contents, Objects::one(object), heap.contents(object))));

    let mut is_outside_racy = changes_outside(races);
    loop {
        let before = races.published_by.len();
        let unsafe_ones: Vec<_> =
            safe.extract_if(.., |(slot, holders, _)| !races.is_race_free(*slot, holders)).collect();
        for (slot, holders, values) in unsafe_ones {
            let cause =
                races.unsafely_published(slot, &holders).filter(|_| races.is_disciplined(slot, &holders));
            mark(&mut races.published_by, races.facts, values, cause.unwrap_or(slot));
        }
        // Nothing is known of how an object that is outside holds what is in it.
        let is_holder = |&it: &ObjectId| heap.outside().contains(it) && (it == UNKNOWN || is_plain(&it));
        let racy_holders = heap
            .outside()
            .iter()
            .filter(is_holder)
            .filter(|&it| it == UNKNOWN || !heap.contents(it).is_empty());
        is_outside_racy |= racy_holders.into_iter().any(|it| races.published_by.contains_key(&it));
        if is_outside_racy {
            mark(&mut races.published_by, races.facts, heap.outside(), Slot::Contents);
        }
        if races.published_by.len() == before {
            return;
        }
    }
}

fn mark(
    published_by: &mut FxHashMap<ObjectId, Slot>,
    facts: &crate::facts::Facts,
    objects: &Objects,
    cause: Slot,
) {
    let heap = facts.heap;
    // Whoever starts a thread that came by a race gets its task by that race too.
    let threads = objects
        .iter()
        .filter(|&it| matches!(heap.nature(it), Nature::Instance | Nature::Jdk(Family::Thread)));
    for object in objects.iter().chain(threads.flat_map(|thread| heap.contents(thread).iter())) {
        published_by.entry(heap.sites.viewed(object)).or_insert(cause);
    }
}

/// Whether the program may store an object in an array or collection that is outside, once that can be shared.
fn changes_outside(races: &Races) -> bool {
    let (facts, heap) = (races.facts, races.facts.heap);
    (0..facts.program.methods.len()).any(|method| {
        let is_object =
            |value| heap.value(method, value).iter().any(|object| object != UNKNOWN && object != IMMUTABLE);
        facts.body(method).ops.iter().enumerate().any(|(index, op)| {
            let (holder, stores) = match &op.kind {
                &Kind::Write { holder, slot: Slot::Contents, value } => (holder, is_object(value)),
                &Kind::Write { slot: Slot::Field(field), value, .. } => {
                    return facts.program.is_foreign(field) && is_object(value);
                }
                Kind::Call(call) => {
                    let (owner, name) = (
                        &facts.program.types[call.owner].name,
                        &facts.program.signatures[call.signature].name,
                    );
                    let may_store = |api: &Api| match api {
                        Api::Container(safety, usage) => *safety == Safety::Plain && *usage != jdk::Use::Read,
                        api => *api == Api::Unknown && jdk::may_store_unsafely(owner, name),
                    };
                    let stores = heap.targets(method, index).apis.iter().any(may_store);
                    (call.receiver(), stores && call.arguments().iter().any(|&argument| is_object(argument)))
                }
                _ => return false,
            };
            holder.is_some_and(|holder| {
                stores
                    && heap.value(method, holder).meets(heap.outside())
                    && !facts.unique.is_unique(method, index, holder)
                    && !facts.solitude.is_alone(method, index)
            })
        })
    })
}
