//! What a stretch of code means for Lipton's reduction, in a form that can be put in sequence and merged.
//!
//! Code is atomic if nothing that *begins* (an acquire, or an access that may race) comes after anything that *commits*
//! (a release, or such an access).

use crate::code::OpIndex;
use crate::program::MethodId;

/// An operation that does not commute.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Action {
    pub deed: Deed,
    /// These are narrow because an effect has eleven actions, and is copied at every step.
    at: (u32, u32),
    through: u32,
}

impl Action {
    pub fn new(deed: Deed, method: MethodId, op: OpIndex) -> Action {
        Action { deed, at: (method as u32, op as u32), through: op as u32 }
    }

    pub fn at(self) -> (MethodId, OpIndex) {
        (self.at.0 as MethodId, self.at.1 as OpIndex)
    }

    /// The operation of the method in hand that leads to it.
    pub fn through(self) -> OpIndex {
        self.through as OpIndex
    }

    fn seen_through(self, through: OpIndex) -> Action {
        Action { through: through as u32, ..self }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Deed {
    Acquire,
    Release,
    Access,
    Wait,
    /// A call of which too little is known.
    Call,
}

pub type Rank = u16;

#[derive(Clone, Copy, Default)]
pub struct Effect {
    /// Counts only the actions that are known not to commute.
    pub certain: Shape,
    /// Also counts those that are not known to.
    pub cautious: Shape,
    /// It uses a variable that is not read-only, or a lock.
    pub moves: bool,
    /// It writes what another thread may read.
    pub changes: bool,
    pub waits: Option<Action>,
    pub errs: bool,
    /// A callee is not atomic, and is reported for that itself.
    pub inherits: Option<[Action; 2]>,
}

#[derive(Clone, Copy, Default)]
pub struct Shape {
    /// Whether some path gets through without waiting, which would end the transaction.
    pub passes: bool,
    pub begins: Option<Action>,
    pub commits: Option<Action>,
    pub breaks: Option<[Action; 2]>,
}

impl Shape {
    const EMPTY: Shape = Shape { passes: true, begins: None, commits: None, breaks: None };

    fn then(self, next: Shape) -> Shape {
        Shape {
            passes: self.passes && next.passes,
            begins: self.begins.or(next.begins.filter(|_| self.passes)),
            commits: next.commits.or(self.commits.filter(|_| next.passes)),
            breaks: self.breaks.or(self.commits.zip(next.begins).map(<[_; 2]>::from)).or(next.breaks),
        }
    }

    fn or(self, other: Shape) -> Shape {
        Shape {
            passes: self.passes || other.passes,
            begins: self.begins.or(other.begins),
            commits: self.commits.or(other.commits),
            breaks: self.breaks.or(other.breaks),
        }
    }

    fn seen_through(self, through: OpIndex) -> Shape {
        let seen = |action: Action| action.seen_through(through);
        Shape {
            begins: self.begins.map(seen),
            commits: self.commits.map(seen),
            breaks: self.breaks.map(|it| it.map(seen)),
            ..self
        }
    }

    fn rank(&self) -> [bool; 4] {
        [self.passes, self.begins.is_some(), self.commits.is_some(), self.breaks.is_some()]
    }
}

impl Effect {
    /// The default is below this: it is that of code which never gets through.
    pub const CONSTANT: Effect = Effect {
        certain: Shape::EMPTY,
        cautious: Shape::EMPTY,
        moves: false,
        changes: false,
        waits: None,
        errs: false,
        inherits: None,
    };
    pub const MOVER: Effect = Effect { moves: true, ..Effect::CONSTANT };

    pub fn of(action: Action, is_certain: bool) -> Effect {
        let shape = Shape {
            passes: action.deed != Deed::Wait,
            begins: matches!(action.deed, Deed::Acquire | Deed::Access | Deed::Call).then_some(action),
            commits: matches!(action.deed, Deed::Release | Deed::Access | Deed::Call).then_some(action),
            breaks: (action.deed == Deed::Call).then_some([action; 2]),
        };
        let (certain, waits) =
            (if is_certain { shape } else { Shape::EMPTY }, (action.deed == Deed::Wait).then_some(action));
        Effect { certain, cautious: shape, waits, ..Effect::MOVER }
    }

    pub fn then(self, next: Effect) -> Effect {
        Effect {
            certain: self.certain.then(next.certain),
            cautious: self.cautious.then(next.cautious),
            ..self.or(next)
        }
    }

    pub fn or(self, other: Effect) -> Effect {
        Effect {
            certain: self.certain.or(other.certain),
            cautious: self.cautious.or(other.cautious),
            moves: self.moves || other.moves,
            changes: self.changes || other.changes,
            waits: self.waits.or(other.waits),
            errs: self.errs || other.errs,
            inherits: self.inherits.or(other.inherits),
        }
    }

    /// A callee's effect, as that of a call. If the callee is to blame for itself, its caller is not.
    pub fn seen_through(self, through: OpIndex, is_blamed: bool) -> Effect {
        let (mut certain, seen) =
            (self.certain.seen_through(through), |action: Action| action.seen_through(through));
        let inherits =
            self.inherits.map(|actions| actions.map(seen)).or(certain.breaks.take_if(|_| is_blamed));
        certain.breaks = certain.breaks.filter(|_| !is_blamed);
        Effect {
            certain,
            cautious: self.cautious.seen_through(through),
            waits: self.waits.map(seen),
            inherits,
            ..self
        }
    }

    /// Whether it commutes with everything.
    pub fn is_mover(&self) -> bool {
        self.cautious.begins.or(self.cautious.commits).or(self.waits).is_none()
            && self.cautious.breaks.is_none()
    }

    /// Takes in the other, and returns whether that made it worse.
    pub fn grow(&mut self, other: Effect) -> bool {
        let is_worse = other.rank() & !self.rank() != 0;
        if is_worse {
            *self = self.or(other);
        }
        is_worse
    }

    /// A bit for each thing that it has. [`Effect::or`] changes nothing unless it adds one.
    pub fn rank(&self) -> Rank {
        let own = [self.moves, self.changes, self.waits.is_some(), self.errs, self.inherits.is_some()];
        let all = self.certain.rank().into_iter().chain(self.cautious.rank()).chain(own);
        all.fold(0, |rank, bit| rank << 1 | Rank::from(bit))
    }
}
