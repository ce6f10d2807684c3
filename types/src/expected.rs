//! Which methods are expected to be atomic, by the same rules as in a run.

use unravel_classfile::access::{PUBLIC, STATIC, SYNCHRONIZED, SYNTHETIC};

use crate::program::{MethodId, Program};

const TEST_FRAMEWORKS: [&str; 4] = ["org.junit.", "org.testng.", "net.jqwik.", "org.spockframework."];

/// Whether a method of this name is a thread's or a task's whole life, and not one operation.
pub fn is_driver(name: &str) -> bool {
    matches!(name, "main" | "run" | "call" | "<clinit>")
}

pub fn by_default(program: &Program) -> Vec<bool> {
    let mut expected: Vec<bool> =
        (0..program.methods.len()).map(|method| is_operation(program, method)).collect();
    // A synchronized method often only adds the lock to the one that it overrides.
    for (method, declared) in program.methods.iter().enumerate() {
        let parent = program.class(declared.class).and_then(|class| program.class(class.superclass?));
        let overridden = parent.and_then(|parent| parent.by_signature.get(&declared.signature));
        if let Some(&overridden) =
            overridden.filter(|_| declared.flags & (SYNCHRONIZED | STATIC) == SYNCHRONIZED)
        {
            expected[overridden] |= is_operation(program, method);
        }
    }
    expected
}

fn is_operation(program: &Program, method: MethodId) -> bool {
    let (declared, name) = (&program.methods[method], program.name_of(method));
    let is_marked =
        |name: &String| name.ends_with("Test") || TEST_FRAMEWORKS.iter().any(|it| name.starts_with(it));
    let superclass = program.class(declared.class).and_then(|class| class.superclass);
    // JUnit 3 goes by names.
    let is_named = (name.starts_with("test") || matches!(name, "setUp" | "tearDown"))
        && superclass.is_some_and(|it| program.types[it].name.contains("Test"));
    declared.is(PUBLIC | SYNCHRONIZED)
        && !declared.is(SYNTHETIC)
        && !is_driver(name)
        && !is_named
        && !declared.annotations.iter().any(is_marked)
}
