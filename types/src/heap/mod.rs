//! Finds which objects each value can be, which methods each call can reach, and so which objects threads can share.
//!
//! It is an inclusion-based points-to analysis, after Andersen. Objects are told apart by where they are made, and a
//! field is one variable for all of its objects. Whatever is given to unread code joins one set, the *outside*, and
//! can come back from any call of such code.

mod calls;
mod entries;
mod objects;
mod set;
mod sharing;
mod solver;

use rustc_hash::FxHashSet;
use smallvec::SmallVec;

pub use self::entries::{Entry, EntryKind, why_open};
pub use self::objects::{IMMUTABLE, Nature, Sites, UNKNOWN};
pub use self::set::Objects;
use crate::TooComplex;
use crate::code::{OpIndex, Value};
use crate::jdk::Api;
use crate::program::{FieldId, MethodId, Program};

pub type ObjectId = usize;

pub struct Heap {
    pub sites: Sites,
    /// For each method, the ways in which code off the class path can call it.
    pub entries: Vec<Vec<Entry>>,
    /// For each method, the calls that can reach it.
    pub callers: Vec<Vec<(MethodId, OpIndex)>>,
    /// The objects that two threads may have at once.
    pub shared: Objects,
    /// Those of them that the program itself shares, by a static field, a thread or a task.
    pub shared_by_program: Objects,
    /// All that threads and tasks lead to, shared or not.
    pub in_tasks: Objects,
    /// Fields that code off the class path may access.
    pub exposed: FxHashSet<FieldId>,
    /// Objects whose references are copied in ways that no operation shows.
    pub copied: Objects,
    layout: Layout,
    sets: Vec<Objects>,
    calls: Vec<Vec<Targets>>,
}

/// What a call can do.
#[derive(Clone, Default)]
pub struct Targets {
    pub methods: SmallVec<[MethodId; 1]>,
    pub apis: SmallVec<[Api; 2]>,
    /// The program's methods that the JDK calls before it returns.
    pub callbacks: Vec<MethodId>,
}

type Node = usize;

/// Numbers the variables of the analysis.
struct Layout {
    fields: Node,
    contents: Node,
    /// Each method has its result and then its values.
    methods: Vec<Node>,
    count: usize,
}

const OUTSIDE: Node = 0;
/// What the JDK may compare with each other.
const COMPARED: Node = 1;
/// Threads and tasks.
const HANDED: Node = 2;
const THREADS: Node = 3;
/// Every instance of the program's classes.
const INSTANCES: Node = 4;

impl Layout {
    fn new(program: &Program, objects: usize) -> Layout {
        let (fields, contents) = (INSTANCES + 1, INSTANCES + 1 + program.fields.len());
        let mut count = contents + objects;
        let sizes = program.methods.iter().map(|method| 1 + method.body.values.len());
        let methods = sizes.map(|size| (count, count += size).0).collect();
        Layout { fields, contents, methods, count }
    }

    fn value(&self, method: MethodId, value: Value) -> Node {
        self.methods[method] + 1 + value
    }
}

impl Heap {
    pub fn of(program: &Program, is_open: bool) -> Result<Heap, TooComplex> {
        let mut heap = solver::solve(program, is_open).ok_or(TooComplex::Calls)?;
        for (method, calls) in heap.calls.iter().enumerate() {
            for (op, targets) in calls.iter().enumerate() {
                targets.methods.iter().for_each(|&callee| heap.callers[callee].push((method, op)));
            }
        }
        sharing::find(program, &mut heap);
        Ok(heap)
    }

    pub fn value(&self, method: MethodId, value: Value) -> &Objects {
        &self.sets[self.layout.value(method, value)]
    }

    pub fn result(&self, method: MethodId) -> &Objects {
        &self.sets[self.layout.methods[method]]
    }

    pub fn in_field(&self, field: FieldId) -> &Objects {
        &self.sets[self.layout.fields + field]
    }

    pub fn contents(&self, object: ObjectId) -> &Objects {
        &self.sets[self.layout.contents + object]
    }

    pub fn outside(&self) -> &Objects {
        &self.sets[OUTSIDE]
    }

    pub fn handed(&self) -> &Objects {
        &self.sets[HANDED]
    }

    pub fn compared(&self) -> &Objects {
        &self.sets[COMPARED]
    }

    pub fn nature(&self, object: ObjectId) -> Nature {
        self.sites.all[object].nature
    }

    pub fn targets(&self, method: MethodId, op: OpIndex) -> &Targets {
        &self.calls[method][op]
    }

    /// What the call is, if it can be nothing else.
    pub fn only_api(&self, method: MethodId, op: OpIndex) -> Option<Api> {
        let Targets { methods, apis, .. } = self.targets(method, op);
        apis.first().copied().filter(|_| apis.len() == 1 && methods.is_empty())
    }

    /// Whether the value is surely an object that only one thread can have at a time.
    pub fn is_local(&self, method: MethodId, value: Value) -> bool {
        let objects = self.value(method, value);
        !objects.is_empty() && !objects.meets(&self.shared)
    }

    pub fn calling_methods(&self, method: MethodId) -> impl Iterator<Item = MethodId> {
        self.callers[method].iter().map(|&(caller, _)| caller)
    }
}
