//! Answers about loaded classes. The bits are those that `UnravelType.java` names.

use jni::Env;
use jni::objects::{JClass, JLongArray, JString};
use jni::sys::{jboolean, jint, jlong};
use unravel_rewriter::ID_FIELD;
use unravel_trace_format::{Class, ClassId, ObjectId};

use super::{bits, long_array};
use crate::jvm::DeclaredField;
use crate::recorder::Recorder;
use crate::registry::Registry;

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
        fields.iter().any(|field| field.name == ID_FIELD && field.descriptor == "J" && !field.is_static());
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
    let instance_fields = fields.iter().filter(|field| !field.is_static()).count();
    let id = recorder.registry().class_id(
        Class { name, object: ObjectId(object as u64) },
        fields,
        &recorder.output,
    );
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
    field.descriptor.bytes().next().filter(|_| !field.is_static()).map(jint::from)
}

pub fn field_name<'l>(
    recorder: &Recorder,
    env: &mut Env<'l>,
    class: jint,
    is_static: jboolean,
    index: jint,
) -> Option<JString<'l>> {
    let name = nth_field(&recorder.registry(), class, is_static, index)?.1.name.clone();
    env.new_string(name).ok()
}

pub fn field_id(
    recorder: &Recorder,
    _: &mut Env,
    class: jint,
    is_static: jboolean,
    index: jint,
) -> Option<jint> {
    let mut registry = recorder.registry();
    let (position, _) = nth_field(&registry, class, is_static, index)?;
    Some(registry.field_id(ClassId(class as u32), position, &recorder.output).0 as jint)
}

fn nth_field(
    registry: &Registry,
    class: jint,
    is_static: bool,
    index: jint,
) -> Option<(usize, &DeclaredField)> {
    let fields = registry.fields_of(ClassId(class as u32))?.iter().enumerate();
    fields.filter(|(_, field)| field.is_static() == is_static).nth(index as usize)
}
