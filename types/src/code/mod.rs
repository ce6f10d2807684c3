//! A method as the check sees it: the operations on objects, over values that are each assigned once.
//!
//! A value's definition comes before its every use, so two uses of one value are of one object, even in a loop.

mod blocks;
mod calls;
pub mod flow;
mod lower;
mod phis;

use std::ops::Range;

pub use self::lower::lower;
use crate::program::{FieldId, SignatureId, TypeId};

/// The parameters come first, beginning with the receiver.
pub type Value = usize;
pub type OpIndex = usize;
pub type BlockIndex = usize;

#[derive(Default)]
pub struct Body {
    pub parameter_count: usize,
    pub values: Vec<ValueInfo>,
    pub ops: Vec<Op>,
    /// The first is the entry, and nothing leads back to it.
    pub blocks: Vec<Block>,
}

#[derive(Clone, Copy)]
pub struct ValueInfo {
    pub def: Def,
    /// `None` for a number and for null.
    pub bound: Option<TypeId>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Def {
    Parameter,
    Phi(BlockIndex),
    Op(OpIndex),
    /// A number or null.
    Plain,
    /// A string or the like.
    Immutable,
    Class(TypeId),
    /// Something that code off the class path may have, such as a caught exception.
    Foreign,
}

#[derive(Default)]
pub struct Block {
    pub ops: Range<OpIndex>,
    pub phis: Vec<Phi>,
    pub successors: Vec<BlockIndex>,
    pub handlers: Vec<BlockIndex>,
    /// The boolean that it branches on, and where it goes if that is true.
    pub test: Option<(Value, BlockIndex)>,
    /// Nothing that could throw follows its last `monitorexit`.
    pub ends_with_exit: bool,
    pub is_in_loop: bool,
}

pub struct Phi {
    pub value: Value,
    pub inputs: Vec<Value>,
}

pub struct Op {
    pub kind: Kind,
    pub result: Option<Value>,
    pub block: BlockIndex,
    pub line: u16,
    /// That of its instruction, if it is the whole of one.
    pub offset: Option<u16>,
    /// For an access to an array's element, the index if that is in a local or is a small constant.
    pub index: Option<Value>,
}

pub enum Kind {
    New(TypeId),
    /// A static field has no holder.
    Read {
        holder: Option<Value>,
        slot: Slot,
    },
    Write {
        holder: Option<Value>,
        slot: Slot,
        value: Value,
    },
    Call(Call),
    Enter(Value),
    Exit(Value),
    Return(Option<Value>),
    Throw(Value),
}

/// A variable of an object.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Slot {
    Field(FieldId),
    /// All the elements of an array, or all that is in a collection of the JDK.
    Contents,
}

pub struct Call {
    pub dispatch: Dispatch,
    pub owner: TypeId,
    pub signature: SignatureId,
    /// Beginning with the receiver.
    pub operands: Vec<Value>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Dispatch {
    Static,
    Special,
    Virtual,
}

impl Kind {
    pub fn call(dispatch: Dispatch, owner: TypeId, signature: SignatureId, operands: Vec<Value>) -> Kind {
        Kind::Call(Call { dispatch, owner, signature, operands })
    }

    pub fn operands(&self) -> Vec<Value> {
        match self {
            Kind::New(_) => Vec::new(),
            Kind::Read { holder: value, .. } | Kind::Return(value) => Vec::from_iter(*value),
            Kind::Write { holder, value, .. } => holder.iter().chain([value]).copied().collect(),
            Kind::Call(call) => call.operands.clone(),
            Kind::Enter(value) | Kind::Exit(value) | Kind::Throw(value) => vec![*value],
        }
    }

    fn operands_mut(&mut self) -> Vec<&mut Value> {
        match self {
            Kind::New(_) => Vec::new(),
            Kind::Read { holder: value, .. } | Kind::Return(value) => value.iter_mut().collect(),
            Kind::Write { holder, value, .. } => holder.iter_mut().chain([value]).collect(),
            Kind::Call(call) => call.operands.iter_mut().collect(),
            Kind::Enter(value) | Kind::Exit(value) | Kind::Throw(value) => vec![value],
        }
    }
}

impl Call {
    pub fn receiver(&self) -> Option<Value> {
        (self.dispatch != Dispatch::Static).then(|| self.operands[0])
    }

    pub fn arguments(&self) -> &[Value] {
        &self.operands[usize::from(self.dispatch != Dispatch::Static)..]
    }
}

impl Body {
    /// With one block, to which [`Body::push`] adds.
    pub fn straight(parameters: impl Iterator<Item = Option<TypeId>>) -> Body {
        let values: Vec<_> = parameters.map(|bound| ValueInfo { def: Def::Parameter, bound }).collect();
        Body { parameter_count: values.len(), values, ops: Vec::new(), blocks: vec![Block::default()] }
    }

    pub fn add_value(&mut self, def: Def, bound: Option<TypeId>) -> Value {
        self.values.push(ValueInfo { def, bound });
        self.values.len() - 1
    }

    pub fn push(&mut self, kind: Kind, line: u16) -> &mut Op {
        let index = self.ops.len();
        self.ops.push(Op { kind, result: None, block: 0, line, offset: None, index: None });
        self.blocks[0].ops.end = index + 1;
        &mut self.ops[index]
    }

    pub fn define(&mut self, kind: Kind, bound: Option<TypeId>, line: u16) -> Value {
        let value = self.add_value(Def::Op(self.ops.len()), bound);
        self.push(kind, line).result = Some(value);
        value
    }

    pub fn call(&self, op: OpIndex) -> Option<&Call> {
        if let Kind::Call(call) = &self.ops[op].kind { Some(call) } else { None }
    }

    pub fn calls(&self) -> impl Iterator<Item = (OpIndex, &Call)> {
        (0..self.ops.len()).filter_map(|op| Some((op, self.call(op)?)))
    }

    pub fn defining_op(&self, value: Value) -> Option<OpIndex> {
        if let Def::Op(op) = self.values[value].def { Some(op) } else { None }
    }

    pub fn defining_block(&self, value: Value) -> Option<BlockIndex> {
        match self.values[value].def {
            Def::Op(op) => Some(self.ops[op].block),
            Def::Phi(block) => Some(block),
            _ => None,
        }
    }

    /// The operation at the end of `from` whose result decides the branch, and whether going to `to` means true.
    pub fn outcome(&self, from: BlockIndex, to: BlockIndex) -> Option<(OpIndex, bool)> {
        let (value, if_true) = self.blocks[from].test?;
        let op = self.defining_op(value).filter(|&op| op + 1 == self.blocks[from].ops.end)?;
        (self.ops[op].block == from).then_some((op, to == if_true))
    }
}
