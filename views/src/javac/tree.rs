//! A source file after javac has resolved its names, reduced to what the checks need. Casts and parentheses are gone.

use serde::Deserialize;

use crate::Span;
use crate::splice::Spliced;

pub type LocalId = u32;
pub type StatementId = u32;

pub struct Node {
    pub span: Span,
    pub kind: Kind,
    /// The binary name of its value's class, if that has an outline.
    pub class: Option<String>,
    pub is_array: bool,
    pub children: Vec<Node>,
}

/// The comments give the children. A `head` is where a declaration's modifiers end or its type begins.
#[derive(Deserialize)]
pub enum Kind {
    /// Its members.
    Class {
        name: String,
        is_quiet: bool,
    },
    /// Its parameters, and any body.
    Method {
        id: String,
        is_static: bool,
        is_constructor: bool,
        is_quiet: bool,
        head: Option<usize>,
        parameters: usize,
    },
    Initializer {
        is_static: bool,
    },
    /// Any initial value.
    FieldDeclaration {
        id: String,
        is_static: bool,
        head: usize,
    },
    Variable {
        id: LocalId,
        name: String,
        head: usize,
    },
    /// Its parameters and its body.
    Lambda {
        implements: Option<String>,
        parameters: usize,
    },

    /// The object of the enclosing class `of`, named or implied. It is `super` too.
    This {
        of: String,
    },
    Local {
        id: LocalId,
    },
    Null,
    /// Its receiver.
    Field {
        id: String,
        is_static: bool,
        is_final: bool,
    },
    /// The array and the index.
    Element,
    NewArray,
    /// Its receiver or a placeholder, its arguments, and any anonymous class.
    Call {
        method: String,
        is_static: bool,
        is_new: bool,
    },
    /// What is before its `::`. If it is unbound, its first parameter is the receiver.
    Reference {
        method: String,
        is_static: bool,
        is_unbound: bool,
        implements: Option<String>,
    },
    /// The variable and the value.
    Assign,
    /// `+=`, `++` and the like: the variable, and any operand.
    Update,
    /// Evaluates its children and keeps none, as `==`, `.length` and an expression statement do.
    Inspect,

    /// An `if` or a `? :`: the condition, and one or two branches.
    Choice,
    /// What runs once, and then the parts of a round in their order.
    Loop {
        id: StatementId,
        setup: usize,
    },
    /// The variable, the collection and the body.
    ForEach {
        id: StatementId,
    },
    /// The selector and the cases.
    Switch {
        id: StatementId,
    },
    Case {
        falls_through: bool,
    },
    Labeled {
        id: StatementId,
    },
    /// `break`, `yield` with its value, or `continue`, which repeats.
    Jump {
        target: StatementId,
        repeats: bool,
    },
    /// `return` or `throw`.
    Exit,
    /// The resources and the block, the handlers, and any `finally`.
    Try {
        tried: usize,
        catches: usize,
    },
    /// The lock and the block. An `acquire` was lowered to one whose lock is a new array of its objects.
    Synchronized,
    /// Evaluates its children in order, and may do anything with their values.
    Other,
}

/// Start, end, how many of the nodes before it are its children, class, whether it is an array, and kind.
#[derive(Deserialize)]
pub struct FlatNode(usize, usize, usize, Option<String>, bool, Kind);

impl Node {
    /// The places of `nodes` are in the lowered text, and those of the result in the original.
    pub fn assemble(nodes: Vec<FlatNode>, file: usize, lowered: &Spliced) -> Option<Node> {
        let mut stack: Vec<Node> = Vec::new();
        for FlatNode(start, end, count, class, is_array, mut kind) in nodes {
            if let Kind::Method { head: Some(head), .. }
            | Kind::FieldDeclaration { head, .. }
            | Kind::Variable { head, .. } = &mut kind
            {
                *head = lowered.original(*head);
            }
            let (range, children) =
                (lowered.original_range(start..end), stack.split_off(stack.len().checked_sub(count)?));
            stack.push(Node {
                span: Span { file, start: range.start, end: range.end },
                kind,
                class,
                is_array,
                children,
            });
        }
        stack.pop()
    }

    /// It and all below it, parents first.
    pub fn descendants(&self) -> impl Iterator<Item = &Node> {
        let mut stack = vec![self];
        std::iter::from_fn(move || stack.pop().inspect(|node| stack.extend(node.children.iter().rev())))
    }
}
