//! Answers about loaded classes. The bits are those that `UnravelType.java` and `UnravelSites.java` name.

use jni::Env;
use jni::objects::{JClass, JLongArray, JString};
use jni::sys::{jint, jlong};
use unravel_rewriter::ID_FIELD;
use unravel_trace_format::access_flags::{FINAL, STATIC, VOLATILE};
use unravel_trace_format::{Class, ClassId, Field, FieldId, ObjectId};

use super::long_array;
use crate::jvm::DeclaredField;
use crate::recorder::Recorder;

pub const SPUN_FIELD: jlong = 8;

/// These declare `clone` too, but copy nothing.
const NEVER_CLONE: [&str; 3] = ["java.lang.Object", "java.lang.Enum", "java.lang.Thread"];

pub fn describe<'l>(
    recorder: &Recorder,
    env: &mut Env<'l>,
    class: JClass,
    object: jlong,
) -> Option<JLongArray<'l>> {
    let (jvm, models) = (&recorder.jvm, &recorder.rewriter.models);
    let (name, fields) = (jvm.class_name(&class)?, jvm.fields(&class)?);
    let (is_array, is_lambda) = (name.ends_with("[]"), name.ends_with("$$Lambda"));
    let role = recorder.rewriter.scope.role(&name, jvm.has_jdk_loader(env, &class)?);
    let is_application = !is_array && role.is_application();
    let is_traced = recorder.registry().is_traced(&name);
    let (is_modelled, family) = (models.is_guarded(&name), models.family(&name).filter(|_| !is_array));
    let may_be_extended = !is_application && !is_array && !is_lambda && !NEVER_CLONE.contains(&name.as_str());
    let has_id_field =
        fields.iter().any(|field| field.name == ID_FIELD && field.descriptor == "J" && !is_static(field));
    let traits = [
        is_application,
        has_id_field,
        is_array
            || has_id_field
            || ((is_application || is_traced) && !is_lambda)
            || is_modelled
            || family.is_some(),
        is_modelled,
        may_be_extended && jvm.method_names(&class)?.iter().any(|method| method == "clone"),
        is_traced,
    ];
    let id = recorder.registry().class_id(Class { name, object: ObjectId(object as u64) }, &recorder.output);
    let instance_fields = fields.iter().filter(|field| !is_static(field)).count();
    long_array(
        env,
        &[id.0.into(), bits(&traits), family.map_or(-1, |it| it as jlong), instance_fields as jlong],
    )
}

pub fn method_names(recorder: &Recorder, _: &mut Env, class: JClass) -> Option<jlong> {
    let names = recorder.jvm.method_names(&class)?;
    let mut registry = recorder.registry();
    Some(names.iter().fold(0, |mask, name| mask | 1 << (registry.name_id(name) % jlong::BITS)))
}

pub fn field_kind(recorder: &Recorder, env: &mut Env, class: JClass, name: JString) -> Option<jint> {
    let name = name.try_to_string(env).ok()?;
    // `Unsafe` takes the first field of a name, so that is the one to vouch for.
    let field = recorder.jvm.fields(&class)?.into_iter().find(|field| field.name == name)?;
    field.descriptor.bytes().next().filter(|_| !is_static(&field)).map(jint::from)
}

pub fn field_name<'l>(
    recorder: &Recorder,
    env: &mut Env<'l>,
    class: JClass,
    index: jint,
) -> Option<JString<'l>> {
    env.new_string(&recorder.jvm.fields(&class)?.get(index as usize)?.name).ok()
}

pub fn describe_field(
    recorder: &Recorder,
    _: &mut Env,
    class: JClass,
    class_id: jint,
    index: jint,
) -> Option<jlong> {
    field_bits(recorder, &class, class_id, index as usize).map(|(_, bits)| bits)
}

pub fn field_bits(
    recorder: &Recorder,
    class: &JClass,
    class_id: jint,
    position: usize,
) -> Option<(FieldId, jlong)> {
    let fields = recorder.jvm.fields(class)?;
    let DeclaredField { name, descriptor, access_flags } = fields.get(position)?.clone();
    let slot = fields[..position].iter().filter(|field| !is_static(field)).count() as jlong;
    let field = Field { class: ClassId(class_id as u32), name, descriptor, access_flags };
    let id = recorder.registry().field_id(field, position, &recorder.output);
    Some((
        id,
        bits(&[STATIC, FINAL, VOLATILE].map(|flag| access_flags & flag != 0))
            | slot << 4
            | jlong::from(id.0) << 20,
    ))
}

fn is_static(field: &DeclaredField) -> bool {
    field.access_flags & STATIC != 0
}

fn bits(flags: &[bool]) -> jlong {
    flags.iter().zip(0..).map(|(&is_set, bit)| jlong::from(is_set) << bit).sum()
}
