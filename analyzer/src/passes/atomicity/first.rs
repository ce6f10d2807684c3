//! What follows the first replay.

use unravel_trace_format::{Access, ChannelKind, Operation, UseKind};

use super::atomics::Atomics;
use super::blame;
use super::checks;
use super::contention::{Contended, Contention};
use super::point::Points;
use super::reduction::Reduction;
use super::serial::Serial;
use super::variable::Variable;
use crate::passes::deadlocks::Wait;
use crate::replay::{Observer, Order, References, Replay, Step, Target};
use crate::{Finding, PassName};

#[derive(Default)]
pub struct First {
    contention: Contention,
    atomics: Atomics,
    online: Option<Reduction>,
    serial: Option<Serial>,
    points: Points,
    /// The number of each thread's last send. A write to an atomic is recorded after the fact, but sends before.
    last_sends: Vec<u64>,
}

impl First {
    pub fn new(names: &[PassName]) -> First {
        First {
            online: names.contains(&PassName::ReductionOnline).then(Reduction::default),
            serial: names.contains(&PassName::Serial).then(Serial::default),
            ..First::default()
        }
    }

    pub fn finish(
        self,
        names: &[PassName],
        replay: &Replay,
        deadlocked: &[Wait],
    ) -> (Vec<Finding>, Contended) {
        let on_atomics = self.atomics.into_violations();
        let passes = names.iter().filter(|name| name.checks_atomicity());
        let mut findings: Vec<Finding> =
            passes.flat_map(|&pass| blame::findings(&on_atomics, pass, replay)).collect();
        if let Some(online) = self.online {
            findings.extend(blame::findings(
                &online.into_violations(deadlocked),
                PassName::ReductionOnline,
                replay,
            ));
        }
        if let Some(serial) = self.serial {
            findings.extend(blame::findings(&serial.violations, PassName::Serial, replay));
        }
        (findings, self.contention.contended)
    }

    fn use_variable(&mut self, replay: &mut Replay, kind: UseKind, variable: Variable) {
        let access = kind.access();
        if matches!(kind, UseKind::Inspect | UseKind::Change) {
            self.contention.access_part(replay, access, variable);
            self.reduce(replay, variable, access);
            if let Some(serial) = &mut self.serial {
                let access = self.points.access(replay, variable, access);
                serial.access(replay, access);
            }
        } else if self.contention.escapes.touch(variable.object, replay.running)
            && (access == Access::Write || replay.running().transaction().is_some())
        {
            let mut point = self.points.access(replay, variable, access);
            point.synchronises = true;
            if access == Access::Write {
                point.begun = self.last_sends.get(replay.running as usize).copied().unwrap_or(point.at);
            }
            self.atomics.access(replay, kind, point);
        }
    }

    fn reduce(&mut self, replay: &mut Replay, variable: Variable, access: Access) {
        if let Some(online) = &mut self.online {
            online.access(replay, variable, access, self.contention.contended.sharing(replay, variable));
        }
    }
}

impl Observer for First {
    fn orders(&self) -> &'static [Order] {
        &[Order::Structural, Order::Publication]
    }

    fn follows_references(&self) -> References {
        References::Used
    }

    fn access(&mut self, replay: &mut Replay, access: Access, target: Target) {
        self.contention.escapes.now = replay.events;
        self.contention.access(replay, access, target);
        if self.online.is_none() && self.serial.is_none() || checks::is_spinning(replay) {
            return;
        }
        self.reduce(replay, Variable::whole(target), access);
        if let Some(serial) = &mut self.serial {
            for variable in Variable::each(replay, target) {
                let access = self.points.access(replay, variable, access);
                serial.access(replay, access);
            }
        }
    }

    fn step(&mut self, replay: &mut Replay, step: Step) {
        self.contention.escapes.now = replay.events;
        self.contention.escapes.follow(step, replay.running);
        if let Step::Sent(_) = step {
            self.last_sends.resize(replay.threads.len(), 0);
            self.last_sends[replay.running as usize] = replay.events;
        }
        match step {
            Step::Used { kind, object, class, slot } => {
                self.use_variable(replay, kind, Variable::used(object, class, slot));
            }
            // Through a handle or an updater, a use follows and says more.
            Step::Sent(channel) | Step::Received(channel) if channel.kind == ChannelKind::Volatile => {
                let kind = if let Step::Sent(_) = step { UseKind::Set } else { UseKind::Get };
                let direct = if kind == UseKind::Set { Operation::WriteField } else { Operation::ReadField };
                if replay.stack().top().is_some_and(|site| checks::is_operation(replay, site, direct)) {
                    self.use_variable(replay, kind, Variable::used(channel.object, None, channel.slot));
                }
            }
            Step::TransactionEnded(thread) => self.atomics.end_transaction(replay, thread),
            _ => {}
        }
        self.online.iter_mut().for_each(|online| online.step(replay, step));
        self.serial.iter_mut().for_each(|serial| serial.step(replay, step));
    }

    fn sweep(&mut self, replay: &Replay) -> usize {
        self.contention.sweep(replay)
            + self.atomics.sweep(replay)
            + self.serial.as_mut().map_or(0, |serial| serial.sweep(replay))
    }
}
