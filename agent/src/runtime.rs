//! Installs the probe runtime in the JVM, and calls into it.
//!
//! Its classes are defined in `java.lang`, where every class loader and module can see them and where they
//! can use the JDK's internal `Unsafe`, so nothing has to be opened to the program.

use std::sync::OnceLock;

use jni::errors::Result;
use jni::objects::{JClass, JClassLoader, JObject, JStaticMethodID, JValue};
use jni::refs::Global;
use jni::signature::{Primitive, ReturnType};
use jni::strings::JNIString;
use jni::{Env, jni_sig, jni_str};

const CLASSES: &[(&str, &[u8])] = include!(concat!(env!("OUT_DIR"), "/runtime_classes.rs"));

/// The one class that another extends, and so must be defined before.
const BASE_CLASS: &str = "UnravelFilter";

/// Modelled classes that scheduling a virtual thread can be first to load. JDK 21 tells no agent of a class
/// that loads in the middle of that.
const LOADED_BY_SCHEDULER: [&str; 4] = [
    "java.util.concurrent.ForkJoinPool$WorkQueue",
    "java.util.concurrent.ForkJoinTask",
    "java.util.concurrent.FutureTask",
    "java.util.concurrent.locks.AbstractQueuedSynchronizer$ConditionObject",
];

static RUNTIME: OnceLock<Runtime> = OnceLock::new();

struct Runtime {
    probes: Global<JClass<'static>>,
    waiting: JStaticMethodID,
    contending: JStaticMethodID,
}

#[derive(Clone, Copy)]
pub enum MonitorEvent {
    Waiting,
    Contending,
}

pub fn install(env: &mut Env) -> Result<()> {
    let mut classes = CLASSES.to_vec();
    classes.sort_by_key(|&(name, _)| name != BASE_CLASS);
    let names: Vec<_> = classes.iter().map(|(name, _)| JNIString::new(format!("java/lang/{name}"))).collect();
    for (name, (_, bytes)) in names.iter().zip(&classes) {
        let class = env.define_class(Some(name), JClassLoader::null(), bytes)?;
        env.delete_local_ref(class);
    }
    // Finding a class initialises it, which no probe should have to do on a nearly full stack or heap.
    for name in &names {
        let class = env.find_class(name)?;
        env.delete_local_ref(class);
    }
    let probes = env.find_class(jni_str!("java/lang/UnravelProbes"))?;
    let runtime = Runtime {
        waiting: env.get_static_method_id(&probes, jni_str!("waiting"), jni_sig!("(Ljava/lang/Object;)V"))?,
        contending: env.get_static_method_id(
            &probes,
            jni_str!("contending"),
            jni_sig!("(Ljava/lang/Object;)V"),
        )?,
        probes: env.new_global_ref(probes)?,
    };
    RUNTIME.get_or_init(|| runtime);
    Ok(())
}

/// Loads them without initialising them.
pub fn load_ahead_of_scheduler(env: &mut Env) -> Result<()> {
    for name in LOADED_BY_SCHEDULER {
        let name = env.new_string(name)?;
        let arguments = [JValue::Object(&name), JValue::Bool(false), JValue::Object(&JObject::null())];
        let signature = jni_sig!("(Ljava/lang/String;ZLjava/lang/ClassLoader;)Ljava/lang/Class;");
        env.call_static_method(jni_str!("java/lang/Class"), jni_str!("forName"), signature, &arguments)?;
    }
    Ok(())
}

pub fn is_installed() -> bool {
    RUNTIME.get().is_some()
}

pub fn tell(env: &mut Env, event: MonitorEvent, monitor: &JObject) -> Result<()> {
    let Some(runtime) = RUNTIME.get() else { return Ok(()) };
    let method = match event {
        MonitorEvent::Waiting => runtime.waiting,
        MonitorEvent::Contending => runtime.contending,
    };
    let (result, arguments) = (ReturnType::Primitive(Primitive::Void), [JValue::Object(monitor).as_jni()]);
    // SAFETY: both methods were looked up on this class as static, void, and taking one object.
    unsafe { env.call_static_method_unchecked(&runtime.probes, method, result, &arguments) }.map(drop)
}

pub fn report_losses(env: &mut Env) -> Result<()> {
    env.call_static_method(jni_str!("java/lang/UnravelAgent"), jni_str!("reportLosses"), jni_sig!("()V"), &[])
        .map(drop)
}
