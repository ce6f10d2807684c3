//! What follows the second replay.

use unravel_trace_format::{Access, UseKind};

use super::blame;
use super::blocks::Blocks;
use super::checks;
use super::contention::{Contended, Sharing};
use super::point::Points;
use super::reduction::Reduction;
use super::variable::Variable;
use crate::passes::deadlocks::Wait;
use crate::replay::{Observer, Order, Replay, Step, Target};
use crate::{Finding, PassName};

pub struct Second {
    contended: Contended,
    blocks: Option<Blocks>,
    reduction: Option<Reduction>,
    points: Points,
}

impl Second {
    pub fn new(names: &[PassName], contended: Contended) -> Second {
        Second {
            contended,
            blocks: names.contains(&PassName::Blocks).then(Blocks::default),
            reduction: names.contains(&PassName::Reduction).then(Reduction::default),
            points: Points::default(),
        }
    }

    pub fn finish(self, replay: &Replay, deadlocked: &[Wait]) -> Vec<Finding> {
        let blocks = self.blocks.map(|it| blame::findings(&it.into_violations(), PassName::Blocks, replay));
        let reduction = self
            .reduction
            .map(|it| blame::findings(&it.into_violations(deadlocked), PassName::Reduction, replay));
        blocks.into_iter().chain(reduction).flatten().collect()
    }

    fn access_contended(
        &mut self,
        replay: &mut Replay,
        access: Access,
        (whole, sharing): (Variable, Sharing),
        variables: impl Iterator<Item = Variable>,
    ) {
        self.reduction.iter_mut().for_each(|reduction| reduction.access(replay, whole, access, sharing));
        if let Some(blocks) = &mut self.blocks {
            for variable in variables {
                let access = self.points.access(replay, variable, access);
                blocks.access(replay, access, sharing == Sharing::Racy);
            }
        }
    }
}

impl Observer for Second {
    fn orders(&self) -> &'static [Order] {
        &[Order::Publication, Order::Observed]
    }

    fn access(&mut self, replay: &mut Replay, access: Access, target: Target) {
        let whole = Variable::whole(target);
        let sharing = self.contended.sharing(replay, whole);
        if sharing != Sharing::Quiet && !checks::is_spinning(replay) {
            let variables = Variable::each(replay, target);
            self.access_contended(replay, access, (whole, sharing), variables);
        }
    }

    fn step(&mut self, replay: &mut Replay, step: Step) {
        self.reduction.iter_mut().for_each(|reduction| reduction.step(replay, step));
        match (step, &mut self.blocks) {
            (Step::Used { kind: kind @ (UseKind::Inspect | UseKind::Change), object, class, slot }, _) => {
                let variable = Variable::used(object, class, slot);
                let sharing = self.contended.sharing(replay, variable);
                if sharing != Sharing::Quiet {
                    self.access_contended(
                        replay,
                        kind.access(),
                        (variable, sharing),
                        std::iter::once(variable),
                    );
                }
            }
            (Step::Sent(_), Some(blocks)) => blocks.settle_writes(replay, replay.running),
            (Step::TransactionEnded(thread), Some(blocks)) => blocks.end_transaction(replay, thread),
            _ => {}
        }
    }

    fn sweep(&mut self, replay: &Replay) -> usize {
        self.blocks.as_mut().map_or(0, |blocks| blocks.sweep(replay))
    }
}
