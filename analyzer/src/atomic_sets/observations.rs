//! What has been seen in all the traces so far.

use rustc_hash::FxHashMap;

use super::Witness;
use super::names::{LabelId, UnitId};
use super::shape::Step;
use crate::limits::SHAPE_STEPS;

#[derive(Default)]
pub struct Observations {
    /// By unit: its distinct shapes, and how often each was seen.
    pub shapes: Vec<FxHashMap<Box<[Step]>, u64>>,
    /// The first that was seen in each unit.
    pub witnesses: FxHashMap<(LabelId, UnitId), Witness>,
    /// By label.
    pub sharing: Vec<Sharing>,
    steps: usize,
}

/// How threads used a field of the objects that they shared.
#[derive(Clone, Copy, Default)]
pub struct Sharing {
    /// How often a thread came back to it after another had used the object.
    pub turns: u64,
    pub is_written: bool,
    pub has_many_holders: bool,
    pub lacks_common_lock: bool,
}

impl Observations {
    /// Returns false if there is no room for a new shape.
    pub fn add(&mut self, unit: UnitId, shape: &[Step]) -> bool {
        if self.shapes.len() <= unit as usize {
            self.shapes.resize_with(unit as usize + 1, FxHashMap::default);
        }
        let shapes = &mut self.shapes[unit as usize];
        if let Some(count) = shapes.get_mut(shape) {
            *count += 1;
            return true;
        }
        // Witnesses get more room, since without them the result would claim too much.
        let room =
            if shape.iter().any(|step| step.is_interleaved) { SHAPE_STEPS } else { SHAPE_STEPS / 4 * 3 };
        let has_room = self.steps + shape.len() <= room;
        if has_room {
            self.steps += shape.len();
            shapes.insert(shape.into(), 1);
        }
        has_room
    }
}
