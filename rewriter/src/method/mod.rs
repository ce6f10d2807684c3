//! Rewrites one method. Each submodule adds one kind of probe through the shared [`Emitter`].

mod accesses;
mod batching;
mod callee;
mod calls;
mod emitter;
mod frame;
mod jdk_patches;
mod looping;
mod plan;
mod rules;

use unravel_classfile::{Code, Error, Member};
use unravel_trace_format::{Coverage, Site};

pub use callee::Callee;
use emitter::{Emitter, Point};
pub use jdk_patches::patches_jdk_class;
use plan::{Plan, Step};
use rules::Rules;

use crate::class::Context;

/// The body of a method's new `Code` attribute, and its sites.
pub type Patched = (Vec<u8>, Vec<Site>);

/// `None` if the method needs no probes.
pub fn rewrite(
    context: &mut Context,
    member: &Member,
    code: &Code,
    spin_reads: &[usize],
    coverage: Coverage,
) -> Result<Option<Patched>, Error> {
    let mut emitter = Emitter::new(context, member, code, coverage)?;
    let plan = Plan::new(&mut emitter, spin_reads)?;
    let mut rules = Rules::new(&emitter);
    emitter.begin_frame(&plan)?;
    rules.begin(&mut emitter)?;

    for (index, step) in plan.steps.iter().enumerate() {
        emitter.point = Point::Before(index);
        emitter.restore_frame_in_handler(&plan, index);
        if code.instructions[index].is_return() {
            rules.before_return(&mut emitter);
            emitter.end_frame_normally(&plan, index);
        }
        let is_jump = code.instructions[index].jump_target().is_some();
        if is_jump {
            emitter.enter_loop(&plan, index);
        }
        let habit = plan.loops.habits.get(&index).copied();
        let site = match step {
            Step::Nothing => None,
            Step::Call(call) => emitter.before_call(&plan, index, call)?,
            Step::Batch(batch) => emitter.before_batch(&plan, batch)?,
            access => emitter.before_access(index, access, habit)?,
        };
        emitter.patch_jdk(index)?;
        let pending = if rules.may_apply_at(step) {
            rules.before_instruction(&mut emitter, &plan, index)?
        } else {
            None
        };

        emitter.point = Point::After(index);
        if let Some(pending) = pending {
            rules.after_instruction(&mut emitter, pending);
        }
        match step {
            Step::Nothing => {}
            Step::Call(call) => emitter.after_call(&plan, call),
            Step::Batch(batch) => emitter.after_batch(&plan, batch, site)?,
            access => emitter.after_access(index, access, habit, site)?,
        }
        emitter.after_delegation(&plan, index)?;
        if !is_jump {
            emitter.enter_loop(&plan, index);
        }
    }
    emitter.end_frame_on_exceptions(&plan, &rules);
    emitter.finish()
}
