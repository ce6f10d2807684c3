//! Answers about sites. The bits are those that `UnravelSites.java` names.

use jni::Env;
use jni::objects::{JClass, JString};
use jni::sys::{jboolean, jint, jlong};
use unravel_trace_format::access_flags::{FINAL, STATIC, VOLATILE};
use unravel_trace_format::{ClassId, Operation, SiteId};

use super::bits;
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
        member.is_some_and(|method| method.name.starts_with("has") || method.name.ends_with("Index")),
    ];
    let method = member.filter(|_| matches!(entry.operation, Operation::Call | Operation::Entry)).cloned();
    let (name, hash) =
        method.map_or((0, 0), |method| (registry.name_id(&method.name), signature_hash(&method)));
    Some(bits(&flags) << 4 | jlong::from(name & 0x7F_FFFF) << 10 | jlong::from(hash) << 33)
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

pub fn declares_field(recorder: &Recorder, _: &mut Env, site: jint, class: jint) -> Option<jboolean> {
    Some(recorder.registry().position_of(SiteId(site as u32), ClassId(class as u32)).is_some())
}

pub fn bind_field(recorder: &Recorder, _: &mut Env, site: jint, class: jint) -> Option<jlong> {
    let (site, class, mut registry) = (SiteId(site as u32), ClassId(class as u32), recorder.registry());
    let position = registry.position_of(site, class)?;
    let (id, is_spun) = registry.bind(site, class, position, &recorder.output);
    let fields = registry.fields_of(class)?;
    let has = |flag| fields[position].access_flags & flag != 0;
    let slot = fields[..position].iter().filter(|field| !field.is_static()).count() as jlong;
    Some(bits(&[has(STATIC), has(FINAL), has(VOLATILE), is_spun]) | slot << 4 | jlong::from(id.0) << 20)
}
