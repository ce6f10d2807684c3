//! Recognises the code that JaCoCo adds. Its threads race on its counters by design.

use unravel_classfile::opcode::*;
use unravel_classfile::{Code, Pool};

pub fn is_own_member(name: &[u8]) -> bool {
    name.starts_with(b"$jacoco")
}

/// The local in which a method keeps its class's counters.
pub fn counters_local(code: &Code, pool: &Pool) -> Option<u16> {
    // Other agents may have put code in front, but not much.
    let start = &code.instructions[..code.instructions.len().min(32)];
    let fetch = start.iter().position(|it| {
        matches!(it.opcode, INVOKESTATIC | LDC | LDC_W | GETSTATIC)
            && pool.member(it.constant()).is_ok_and(|member| is_own_member(member.name))
    })?;
    start[fetch..].iter().take(4).find_map(|it| it.stored_local()).map(|(slot, _)| slot)
}

/// Whether the array store at `index` is `counters[n] = true`.
pub fn is_counter_store(code: &Code, index: usize, counters: u16) -> bool {
    match &code.instructions[..=index] {
        [.., array, _, value, store] if store.opcode == BASTORE && value.opcode == ICONST_1 => {
            array.loaded_local().is_some_and(|(slot, _)| slot == counters)
        }
        _ => false,
    }
}
