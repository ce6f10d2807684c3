//! The passes, each of which follows the replay and then says what it found.

mod conflicts;
mod deadlocks;
mod escape;
mod lockset;
mod predict;
mod races;
mod triage;

use std::fmt;
use std::str::FromStr;

use crate::Finding;
use crate::replay::{Observer, Replay};

pub(crate) trait Pass: Observer {
    fn finish(self: Box<Self>, replay: &mut Replay) -> Vec<Finding>;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PassName {
    Races,
    Lockset,
    Deadlocks,
}

impl PassName {
    pub const ALL: [PassName; 3] = [PassName::Races, PassName::Lockset, PassName::Deadlocks];
    pub const DEFAULT: [PassName; 2] = [PassName::Races, PassName::Deadlocks];

    pub fn name(self) -> &'static str {
        match self {
            PassName::Races => "races",
            PassName::Lockset => "lockset",
            PassName::Deadlocks => "deadlocks",
        }
    }

    pub(crate) fn create(self) -> Box<dyn Pass> {
        match self {
            PassName::Races => Box::<races::Races>::default(),
            PassName::Lockset => Box::<lockset::Lockset>::default(),
            PassName::Deadlocks => Box::<deadlocks::Deadlocks>::default(),
        }
    }
}

impl fmt::Display for PassName {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(self.name())
    }
}

impl FromStr for PassName {
    type Err = String;

    fn from_str(name: &str) -> Result<PassName, String> {
        let known = PassName::ALL.into_iter().find(|pass| pass.name() == name);
        known.ok_or_else(|| {
            format!("there is no such pass; the passes are {}", PassName::ALL.map(PassName::name).join(", "))
        })
    }
}
