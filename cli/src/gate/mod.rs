//! Decides which findings fail the run.

mod baseline;
mod suppression;

use anyhow::Result;
use serde::Serialize;
use unravel_analyzer::{Finding, PassName, Rule};

use self::baseline::Baseline;
pub use self::baseline::BaselineUse;
use self::suppression::Coverage;
pub use self::suppression::{Suppression, Target};
use crate::options::{Failing, GateOptions};
use crate::project::Project;

pub struct Gate {
    failing: Vec<Failing>,
    allows_benign: bool,
    suppressions: Vec<Suppression>,
    baseline: Option<Baseline>,
    updates_baseline: bool,
}

#[derive(Serialize)]
pub struct Verdict {
    #[serde(flatten)]
    pub finding: Finding,
    pub status: Status,
    /// That of its suppression.
    pub reason: Option<String>,
    /// Why it stands although a suppression matches the accesses that it shows.
    #[serde(skip)]
    pub caveat: Option<String>,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Status {
    Failing,
    /// Reported, but of a kind that does not fail.
    Allowed,
    Baseline,
    Suppressed,
}

pub struct Judgement {
    pub verdicts: Vec<Verdict>,
    pub unused_suppressions: Vec<Suppression>,
    pub baseline: Option<BaselineUse>,
}

impl Gate {
    pub fn new(options: &GateOptions, suppressions: Vec<Suppression>, project: &Project) -> Result<Gate> {
        Ok(Gate {
            failing: options.fail_on.clone().unwrap_or(vec![Failing::All]),
            allows_benign: options.allow_benign,
            suppressions,
            baseline: Baseline::choose(options, project)?,
            updates_baseline: options.update_baseline,
        })
    }

    /// Writes the baseline, if that was asked for.
    pub fn judge(mut self, findings: Vec<Finding>, passes: &[PassName]) -> Result<Judgement> {
        let mut is_used = vec![false; self.suppressions.len()];
        let mut verdicts = Vec::new();
        for finding in findings {
            let coverage = Coverage::of(&finding, &self.suppressions);
            coverage.matching.iter().for_each(|&index| is_used[index] = true);
            let suppression = coverage.matching.first().filter(|_| coverage.is_whole);
            let reason = suppression.map(|&index| self.suppressions[index].reason.clone());
            // Seeing it keeps a finding that is suppressed as well from being called fixed.
            let is_known = self.baseline.as_mut().is_some_and(|baseline| baseline.see(&finding));
            let fails = self.fails(&finding);
            let status = match &mut self.baseline {
                _ if reason.is_some() => Status::Suppressed,
                _ if is_known => Status::Baseline,
                Some(baseline) if self.updates_baseline => {
                    baseline.add(&finding);
                    Status::Baseline
                }
                _ if fails => Status::Failing,
                _ => Status::Allowed,
            };
            verdicts.push(Verdict { finding, status, reason, caveat: coverage.caveat });
        }
        if let Some(baseline) = self.baseline.as_ref().filter(|_| self.updates_baseline) {
            baseline.save()?;
        }
        let was_checked = |rule: Rule| passes.iter().any(|&pass| rule_of(pass) == rule);
        let unused = self.suppressions.into_iter().zip(is_used).filter(|(_, is_used)| !is_used);
        Ok(Judgement {
            verdicts,
            unused_suppressions: unused
                .map(|(it, _)| it)
                .filter(|it| it.rule.is_none_or(was_checked))
                .collect(),
            baseline: self.baseline.map(|baseline| baseline.into_use(was_checked)),
        })
    }

    fn fails(&self, finding: &Finding) -> bool {
        !(finding.likely_benign && self.allows_benign)
            && self.failing.iter().any(|&it| it == Failing::All || it == Failing::Rule(finding.rule))
    }
}

impl Status {
    pub fn is_accepted(self) -> bool {
        matches!(self, Status::Baseline | Status::Suppressed)
    }
}

fn rule_of(pass: PassName) -> Rule {
    match pass {
        PassName::Races => Rule::DataRace,
        PassName::Lockset => Rule::LockDiscipline,
        PassName::Deadlocks => Rule::Deadlock,
        _ => Rule::Atomicity,
    }
}
