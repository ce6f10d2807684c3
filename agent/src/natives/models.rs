//! Answers about the models, in the order that `UnravelRule.java` and `UnravelType.java` expect.

use jni::Env;
use jni::objects::{JClass, JLongArray, JString};
use jni::sys::{jint, jlong};
use unravel_rewriter::models::{Base, FieldRole, RuleId, Slot};

use super::long_array;
use crate::recorder::Recorder;

pub fn describe_rule<'l>(recorder: &Recorder, env: &mut Env<'l>, rule: jint) -> Option<JLongArray<'l>> {
    let rule = recorder.rewriter.models.find_rule(RuleId(rule as i16))?;
    let numbers = [
        rule.action as jlong,
        rule.channel as jlong,
        rule.condition as jlong,
        rule.guard.is_some().into(),
        (rule.subject.base == Base::Nothing).into(),
        (rule.subject.base == Base::Thread).into(),
    ];
    long_array(env, &numbers)
}

pub fn rule_field<'l>(
    recorder: &Recorder,
    env: &mut Env<'l>,
    rule: jint,
    path: jint,
    step: jint,
) -> Option<JString<'l>> {
    let rule = recorder.rewriter.models.find_rule(RuleId(rule as i16))?;
    let slot = if let Slot::Field(name) = &rule.slot { std::slice::from_ref(name) } else { &[] };
    let paths = [rule.guard.as_deref().unwrap_or_default(), &rule.subject.path, &rule.other.path, slot];
    env.new_string(paths.get(path as usize)?.get(step as usize)?).ok()
}

pub fn model_field<'l>(
    recorder: &Recorder,
    env: &mut Env<'l>,
    class: JClass,
    role: jint,
) -> Option<JString<'l>> {
    let role = *[FieldRole::OwnedPart, FieldRole::Viewed, FieldRole::WriteSwitch].get(role as usize)?;
    env.new_string(recorder.rewriter.models.field(&recorder.jvm.class_name(&class)?, role)?).ok()
}

pub fn use_by(recorder: &Recorder, _: &mut Env, family: jint, name: jint) -> Option<jint> {
    Some(recorder.rewriter.models.use_by(family as usize, recorder.registry().name(name as u32)?) as jint)
}
