//! What a call means for the trace, as far as the name of its target tells.

use unravel_classfile::descriptor::{Parameter, Signature};
use unravel_classfile::opcode::*;
use unravel_classfile::{Error, MemberRef, decode_name};
use unravel_trace_format::{Access, Coverage};

use super::Emitter;
use crate::class::binary_name;
use crate::models::RuleId;
use crate::{Role, jacoco};

#[derive(Clone, Default)]
pub struct Callee {
    pub special: Special,
    /// It cannot reach a probe, so the frame need not say where it is.
    pub is_inert: bool,
    /// It is inert only by a proof, and so may write variables.
    pub is_proved: bool,
    /// It may touch shared memory that the trace knows nothing of.
    pub is_opaque: bool,
    /// Its receiver may be a modelled object, or one that is not thread-safe.
    pub probes_receiver: bool,
    /// It gets or sets one position, if its receiver is a list.
    pub position: Option<Access>,
    /// Its receiver is certainly no modelled one, which would have to be noted even while private.
    pub has_unsafe_owner: bool,
    /// A bit for each of its first 64 parameters that untraced code may keep.
    pub escaping: u64,
    /// The rules for calls of it.
    pub rules: Vec<RuleId>,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Special {
    #[default]
    None,
    Wait,
    Notify,
    /// `Object.clone`, or an override of it.
    Clone,
    ArrayCopy,
    /// It accesses its first operand, an array, in the given part.
    Elements(Access, Extent),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Extent {
    Whole,
    /// Up to its second operand.
    Prefix,
    /// From its second operand up to its third.
    Range,
}

/// Objects of these classes are immutable, so it does not matter who can reach them.
const VALUE_CLASSES: [&str; 10] =
    ["String", "Integer", "Long", "Boolean", "Character", "Short", "Byte", "Double", "Float", "Class"];

impl Callee {
    pub fn of(method: &mut Emitter, index: usize) -> Result<Callee, Error> {
        let instruction = &method.code.instructions[index];
        let mut callee = match method.context.callees.get(&instruction.constant()) {
            Some(known) => known.clone(),
            None => {
                let callee = Callee::classify(method, index)?;
                method.context.callees.entry(instruction.constant()).or_insert(callee).clone()
            }
        };
        if matches!(instruction.opcode, INVOKESTATIC | INVOKEDYNAMIC) {
            callee.probes_receiver = false;
            if matches!(callee.special, Special::Wait | Special::Notify | Special::Clone) {
                callee.special = Special::None;
            }
        }
        if !method.records_accesses() && matches!(callee.special, Special::ArrayCopy | Special::Elements(..))
        {
            callee.special = Special::None;
        }
        if method.coverage < Coverage::Synchronisation {
            (callee.probes_receiver, callee.escaping) = (false, 0);
        }
        Ok(callee)
    }

    pub fn needs_log(&self) -> bool {
        self.probes_receiver || self.escaping != 0 || !matches!(self.special, Special::None | Special::Clone)
    }

    fn classify(method: &Emitter, index: usize) -> Result<Callee, Error> {
        let (target, signature) = (method.member_at(index)?, method.signature_at(index)?);
        let (owner, name) = (binary_name(target.owner), decode_name(target.name));
        let (rewriter, special) = (method.context.rewriter, special(target, &signature));
        if jacoco::is_own_member(target.name) || (owner == "java.lang.Object" && name == "<init>") {
            return Ok(Callee { is_inert: true, ..Callee::default() });
        }
        let rules = rewriter.models.rules_for_call(&owner, &name, &signature, target.descriptor);
        if target.owner.is_empty() {
            // The JDK's own call sites keep nothing, but for lambdas, whose classes say what they captured.
            let bootstrap = method.context.class.bootstrap_method(method.code.instructions[index].constant());
            let is_of_jdk = bootstrap.is_some_and(|bootstrap| bootstrap.owner.starts_with(b"java/lang/"));
            let is_seen = is_of_jdk && method.context.role.is_application();
            let escaping = if is_seen { 0 } else { mask(&signature, |it| !is_value(it)) };
            return Ok(Callee { escaping, is_opaque: !is_of_jdk, ..Callee::default() });
        }
        let role = if owner.starts_with('[') { Role::Jdk } else { rewriter.scope.role(&owner, false) };
        let is_untraced = !matches!(role, Role::Traced | Role::TracedJdk);
        let is_pure = special != Special::None || (is_untraced && rewriter.models.is_pure(&owner, &name));
        let references = mask(&signature, |it| it.descriptor.len() > 2 && !is_value(it));
        let may_keep = is_untraced && !is_pure && references != 0 && !rewriter.models.borrows(&owner, &name);
        // The program's subclass of a collection inherits its methods, and their erased parameters.
        let may_be_inherited = target.descriptor.starts_with(b"(Ljava/lang/Object;")
            && rewriter.models.is_collection_method(&name);
        let probes_receiver = name != "<init>"
            && special == Special::None
            && (rewriter.models.is_receiver(&owner)
                || role == Role::TracedJdk
                || (role != Role::Jdk && may_be_inherited));
        Ok(Callee {
            special,
            is_inert: owner == "java.lang.Math" || owner == "java.lang.StrictMath",
            is_proved: false,
            is_opaque: is_untraced && !is_pure,
            probes_receiver,
            position: match (target.name, target.descriptor) {
                (b"get", b"(I)Ljava/lang/Object;") => Some(Access::Read),
                (b"set", b"(ILjava/lang/Object;)Ljava/lang/Object;") => Some(Access::Write),
                _ => None,
            },
            has_unsafe_owner: probes_receiver && role == Role::Jdk && rewriter.models.is_only_unsafe(&owner),
            escaping: if may_keep { references } else { 0 },
            rules,
        })
    }
}

fn mask(signature: &Signature, chosen: impl Fn(&Parameter) -> bool) -> u64 {
    let parameters = signature.parameters.iter().zip(0..u64::BITS);
    parameters.filter(|(parameter, _)| chosen(parameter)).map(|(_, bit)| 1 << bit).sum()
}

fn is_value(parameter: &Parameter) -> bool {
    let class = parameter.descriptor.strip_prefix(b"Ljava/lang/").and_then(|rest| rest.strip_suffix(b";"));
    parameter.descriptor.len() == 1
        || class.is_some_and(|class| VALUE_CLASSES.iter().any(|name| name.as_bytes() == class))
}

fn special(target: MemberRef, signature: &Signature) -> Special {
    use {Access::*, Extent::*};
    let takes_array = target.descriptor.starts_with(b"([");
    // `wait` and `notify` are final, so whatever the owner, these are the methods of `Object`.
    match (target.owner, target.name, target.descriptor, signature.parameters.len()) {
        (_, b"wait", b"()V" | b"(J)V" | b"(JI)V", _) => Special::Wait,
        (_, b"notify" | b"notifyAll", b"()V", _) => Special::Notify,
        ([b'[', ..], b"clone", _, 0) => Special::Elements(Read, Whole),
        (_, b"clone", b"()Ljava/lang/Object;", _) => Special::Clone,
        (b"java/lang/System", b"arraycopy", b"(Ljava/lang/Object;ILjava/lang/Object;II)V", _) => {
            Special::ArrayCopy
        }
        (b"java/util/Arrays", name, _, count) if takes_array => {
            let has_indices = |count| {
                signature.parameters.iter().skip(1).take(count).filter(|it| it.descriptor == b"I").count()
                    == count
            };
            match (name, count) {
                (b"fill" | b"setAll", 2) | (b"sort", 1 | 2) => Special::Elements(Write, Whole),
                (b"fill", 4) | (b"sort", 3 | 4) if has_indices(2) => Special::Elements(Write, Range),
                (b"toString" | b"hashCode", 1) => Special::Elements(Read, Whole),
                (b"copyOf", _) if has_indices(1) => Special::Elements(Read, Prefix),
                (b"copyOfRange", _) if has_indices(2) => Special::Elements(Read, Range),
                _ => Special::None,
            }
        }
        _ => Special::None,
    }
}
