//! Two changes to the JDK that record nothing, but that the recorder stands on.

use unravel_classfile::Error;
use unravel_classfile::descriptor::Kind;
use unravel_classfile::opcode::{ARETURN, INVOKEINTERFACE};

use super::Emitter;
use crate::probe::Probe;

/// Filters every list of fields that reflection hands out.
const REFLECTION: &str = "jdk.internal.reflect.Reflection";

/// Defines every hidden class, those of lambdas among them.
const CLASS_DEFINER: &str = "java.lang.invoke.MethodHandles$Lookup$ClassDefiner";
const DEFINE_CLASS: &[u8] = b"(Ljava/lang/ClassLoader;Ljava/lang/Class;Ljava/lang/String;[B\
    Ljava/security/ProtectionDomain;ZILjava/lang/Object;)Ljava/lang/Class;";
const LOADER: usize = 0;
const BYTES: usize = 3;
const FLAGS: usize = 6;

pub fn patches_jdk_class(name: &str) -> bool {
    name == REFLECTION || name == CLASS_DEFINER
}

impl Emitter<'_, '_> {
    pub(super) fn patch_jdk(&mut self, index: usize) -> Result<(), Error> {
        let opcode = self.code.instructions[index].opcode;
        if opcode == ARETURN && self.name == b"filterFields" && self.context.name() == REFLECTION {
            self.call(Probe::VisibleFields);
        }
        let may_define = opcode == INVOKEINTERFACE && self.context.name() == CLASS_DEFINER;
        if may_define && self.member_at(index)?.descriptor == DEFINE_CLASS {
            let kinds: Vec<Kind> = self.signature_at(index)?.parameters.iter().map(|it| it.kind).collect();
            let spill = self.spill(&kinds);
            for parameter in [LOADER, BYTES, FLAGS] {
                self.load(kinds[parameter], spill.values[parameter].1);
            }
            self.call(Probe::Defining).store(Kind::Reference, spill.values[BYTES].1).reload(&spill);
        }
        Ok(())
    }
}
