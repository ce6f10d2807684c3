//! Answers about sites. The bits are those that `UnravelSites.java` names.

use jni::Env;
use jni::objects::{JClass, JString};
use jni::sys::{jboolean, jint, jlong};
use unravel_rewriter::MemberName;
use unravel_trace_format::{Operation, SiteId};

use super::classes::{SPUN_FIELD, field_bits};
use crate::recorder::Recorder;
use crate::registry::signature_hash;

pub fn describe(recorder: &Recorder, _: &mut Env, site: jint) -> Option<jlong> {
    let mut registry = recorder.registry();
    let (entry, member) = registry.site(SiteId(site as u32))?;
    let flags = [
        entry.facts.records_accesses,
        entry.operation == Operation::WriteElement,
        entry.facts.is_pure,
        entry.facts.calls_super,
        entry.operation == Operation::Call,
    ];
    let flags: jlong = flags.into_iter().zip(4..).map(|(is_set, bit)| jlong::from(is_set) << bit).sum();
    let method = member.filter(|_| matches!(entry.operation, Operation::Call | Operation::Entry)).cloned();
    let (name, hash) =
        method.map_or((0, 0), |method| (registry.name_id(&method.name), signature_hash(&method)));
    Some(flags | jlong::from(name & 0xFF_FFFF) << 9 | jlong::from(hash) << 33)
}

pub fn caller<'l>(recorder: &Recorder, env: &mut Env<'l>) -> Option<JClass<'l>> {
    recorder.jvm.caller(env)
}

pub fn field_owner<'l>(recorder: &Recorder, env: &mut Env<'l>, site: jint) -> Option<JString<'l>> {
    let registry = recorder.registry();
    let (entry, member) = registry.site(SiteId(site as u32))?;
    let owner = member.filter(|_| !entry.names_own_class)?.owner.clone();
    drop(registry);
    env.new_string(owner).ok()
}

pub fn declares_field(recorder: &Recorder, _: &mut Env, site: jint, class: JClass) -> Option<jboolean> {
    Some(position_in(recorder, &class, &named_field(recorder, site)?).is_some())
}

pub fn bind_field(
    recorder: &Recorder,
    _: &mut Env,
    site: jint,
    declaring: JClass,
    class_id: jint,
) -> Option<jlong> {
    let field = named_field(recorder, site)?;
    let (id, bits) = field_bits(recorder, &declaring, class_id, position_in(recorder, &declaring, &field)?)?;
    let class = recorder.jvm.class_name(&declaring)?;
    let is_spun = recorder.registry().bind(SiteId(site as u32), id, &class, &field.name, &recorder.output);
    Some(bits | if is_spun { SPUN_FIELD } else { 0 })
}

fn named_field(recorder: &Recorder, site: jint) -> Option<MemberName> {
    recorder.registry().site(SiteId(site as u32))?.1.cloned()
}

fn position_in(recorder: &Recorder, class: &JClass, field: &MemberName) -> Option<usize> {
    recorder
        .jvm
        .fields(class)?
        .iter()
        .position(|it| it.name == field.name && it.descriptor == field.descriptor)
}
