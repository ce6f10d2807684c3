//! The atomicity passes, after Stoller's slides "Run-time Atomicity Checking".
//!
//! They take up to two replays. The first sorts the variables by how they are shared, and runs whatever need not
//! know that beforehand. The second runs `blocks` and `reduction` on the variables that threads contend for.

mod atomics;
mod blame;
mod blocks;
mod checks;
mod contention;
mod cycles;
mod first;
mod ledger;
mod point;
mod reduction;
mod schedule;
mod second;
mod serial;
mod summaries;
mod variable;
mod violations;

use unravel_trace_format::Trace;

use self::first::First;
use self::second::Second;
use super::deadlocks::{Deadlocks, Wait};
use super::{Outcome, PassName};
use crate::expected::Expected;
use crate::replay::{Observer, Replay};
use crate::survey::Census;

pub(crate) fn run(trace: &Trace, census: &Census, expected: &Expected, names: &[PassName]) -> Outcome {
    let wants = |name| names.contains(&name);
    // Reduction needs to know of the deadlocks too.
    let play = |observer: &mut dyn Observer, reduces: bool| {
        let mut deadlocks = Deadlocks::default();
        let observers =
            &mut [&mut *observer as &mut dyn Observer, &mut deadlocks][..1 + usize::from(reduces)];
        let mut replay = Replay::run(trace, census, Some(expected), observers);
        let cycles = if reduces { deadlocks.into_cycles(&mut replay) } else { Vec::new() };
        (replay, cycles.into_iter().flat_map(|(cycle, ..)| cycle).collect::<Vec<Wait>>())
    };

    let mut first = First::new(names);
    let (replay, deadlocks) = play(&mut first, wants(PassName::ReductionOnline));
    let (findings, contended) = first.finish(names, &replay, &deadlocks);
    let outcome = Outcome::new(findings, replay);
    if !wants(PassName::Reduction) && (!wants(PassName::Blocks) || contended.is_empty()) {
        return outcome;
    }

    let mut second = Second::new(names, contended);
    let (replay, deadlocks) = play(&mut second, wants(PassName::Reduction));
    outcome.and(Outcome::new(second.finish(&replay, &deadlocks), replay))
}
