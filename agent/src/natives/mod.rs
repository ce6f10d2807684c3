//! The native methods of `UnravelAgent.java`, which documents them.

mod classes;
mod models;
mod sites;

use std::ffi::c_void;

use jni::objects::{JByteArray, JClass, JLongArray, JObject, JString};
use jni::strings::JNIString;
use jni::sys::{jboolean, jint, jlong};
use jni::{Env, EnvUnowned, NativeMethod, Outcome};
use unravel_trace_format::{Detail, Record, Thread, ThreadId};

use crate::loading::{Incoming, Source};
use crate::recorder::Recorder;

/// Ties each Java declaration to a function whose parameters are checked against the same list.
macro_rules! natives {
    ($($name:literal $descriptor:literal $function:path: ($($parameter:ident: $type:ty),*) -> $result:ty = $failure:expr;)*) => {
        fn register(env: &mut Env, class: &JClass) -> jni::errors::Result<()> {
            $({
                extern "system" fn native<'l>(mut env: EnvUnowned<'l>, _: JClass<'l>, $($parameter: $type),*) -> $result {
                    answer(&mut env, |recorder, env| $function(recorder, env, $($parameter),*)).unwrap_or($failure)
                }
                let (name, descriptor) = (JNIString::new($name), JNIString::new($descriptor));
                // SAFETY: `native` is static and has the parameters and result that the descriptor lists.
                unsafe {
                    let method = NativeMethod::from_raw_parts(&name, &descriptor, native as *mut c_void);
                    env.register_native_methods(class, &[method])?;
                }
            })*
            Ok(())
        }
    };
}

natives! {
    "setting" "(I)J" setting: (which: jint) -> jlong = 0;
    "chunk" "(JI)J" chunk: (thread: jlong, size: jint) -> jlong = 0;
    "nameThread" "(JLjava/lang/String;Z)V" name_thread: (thread: jlong, name: JString<'l>, is_virtual: jboolean) -> () = ();
    "giveUp" "(Ljava/lang/String;)V" give_up: (reason: JString<'l>) -> () = ();
    "noteFault" "(Ljava/lang/String;)V" note_fault: (description: JString<'l>) -> () = ();
    "pause" "()V" pause: () -> () = ();
    "rewrite" "(Ljava/lang/ClassLoader;[B)[B" rewrite: (loader: JObject<'l>, bytes: JByteArray<'l>) -> JByteArray<'l> = JByteArray::null();

    "describeSite" "(I)J" sites::describe: (site: jint) -> jlong = 0;
    "caller" "()Ljava/lang/Class;" sites::caller: () -> JClass<'l> = JClass::null();
    "fieldOwner" "(I)Ljava/lang/String;" sites::field_owner: (site: jint) -> JString<'l> = JString::null();
    "declaresField" "(II)Z" sites::declares_field: (site: jint, class: jint) -> jboolean = false;
    "bindField" "(II)J" sites::bind_field: (site: jint, class: jint) -> jlong = -1;

    "describeClass" "(Ljava/lang/Class;J)[J" classes::describe: (class: JClass<'l>, object: jlong) -> JLongArray<'l> = JLongArray::null();
    "methodNames" "(Ljava/lang/Class;)J" classes::method_names: (class: JClass<'l>) -> jlong = -1;
    "fieldKind" "(Ljava/lang/Class;Ljava/lang/String;)I" classes::field_kind: (class: JClass<'l>, name: JString<'l>) -> jint = 0;
    "fieldName" "(IZI)Ljava/lang/String;" classes::field_name: (class: jint, is_static: jboolean, index: jint) -> JString<'l> = JString::null();
    "fieldId" "(IZI)I" classes::field_id: (class: jint, is_static: jboolean, index: jint) -> jint = -1;

    "describeRule" "(I)[J" models::describe_rule: (rule: jint) -> JLongArray<'l> = JLongArray::null();
    "ruleField" "(III)Ljava/lang/String;" models::rule_field: (rule: jint, path: jint, step: jint) -> JString<'l> = JString::null();
    "modelField" "(Ljava/lang/Class;I)Ljava/lang/String;" models::model_field: (class: JClass<'l>, role: jint) -> JString<'l> = JString::null();
    "use" "(II)I" models::use_by: (family: jint, name: jint) -> jint = 0;
}

/// The one native that the JVM finds by name. It warns, on the program's stdout, if the natives of a JDK
/// class are registered from anywhere but that class.
#[unsafe(no_mangle)]
extern "system" fn Java_java_lang_UnravelAgent_registerNatives<'l>(
    mut env: EnvUnowned<'l>,
    class: JClass<'l>,
) {
    answer(&mut env, |_, env| register(env, &class).ok());
}

/// An `OutOfMemoryError` that JNI raises is left pending, for the probe to catch.
fn answer<'l, T>(
    env: &mut EnvUnowned<'l>,
    work: impl FnOnce(&'static Recorder, &mut Env<'l>) -> Option<T>,
) -> Option<T> {
    Recorder::with(|recorder| {
        match env.with_env_no_catch(|env| Ok::<_, jni::errors::Error>(work(recorder, env))).into_outcome() {
            Outcome::Ok(answer) => answer,
            _ => None,
        }
    })
}

fn long_array<'l>(env: &mut Env<'l>, values: &[jlong]) -> Option<JLongArray<'l>> {
    let array = JLongArray::new(env, values.len()).ok()?;
    array.set_region(env, 0, values).ok()?;
    Some(array)
}

/// The first flag is the lowest bit.
fn bits(flags: &[bool]) -> jlong {
    flags.iter().zip(0..).map(|(&is_set, bit)| jlong::from(is_set) << bit).sum()
}

fn setting(recorder: &Recorder, _: &mut Env, which: jint) -> Option<jlong> {
    let is_full = recorder.rewriter.detail == Detail::Full;
    let settings = [is_full.into(), recorder.output.clock_address(), recorder.output.lost_events_address()];
    settings.get(which as usize).map(|&value| value as jlong)
}

fn chunk(recorder: &Recorder, _: &mut Env, thread: jlong, size: jint) -> Option<jlong> {
    recorder.output.chunk(thread as u64, size as usize).map(|address| address as jlong)
}

fn name_thread(
    recorder: &Recorder,
    env: &mut Env,
    thread: jlong,
    name: JString,
    is_virtual: jboolean,
) -> Option<()> {
    const MAX_NAME_CHARS: usize = 256;
    let name = name.try_to_string(env).unwrap_or_default().chars().take(MAX_NAME_CHARS).collect();
    recorder.output.record(&Record::Thread(Thread { id: ThreadId(thread as u64), name, is_virtual }));
    Some(())
}

fn give_up(recorder: &Recorder, env: &mut Env, reason: JString) -> Option<()> {
    recorder.give_up(&reason.try_to_string(env).unwrap_or_default());
    Some(())
}

fn note_fault(recorder: &Recorder, env: &mut Env, description: JString) -> Option<()> {
    recorder.note_gap(
        "the run",
        &format!("a fault in unravel lost events: {}", description.try_to_string(env).ok()?),
    );
    Some(())
}

fn pause(_: &Recorder, _: &mut Env) -> Option<()> {
    std::thread::yield_now();
    Some(())
}

fn rewrite<'l>(
    recorder: &Recorder,
    env: &mut Env<'l>,
    loader: JObject,
    bytes: JByteArray,
) -> Option<JByteArray<'l>> {
    let bytes = env.convert_byte_array(&bytes).ok()?;
    let has_jdk_loader = recorder.jvm.is_jdk_loader(env, &loader);
    let rewritten = recorder.transform(
        &Incoming { name: None, bytes: &bytes, has_jdk_loader, loader: None, replaces: None },
        Source::Application,
    )?;
    env.byte_array_from_slice(&rewritten).ok()
}
