//! JVMTI, behind a safe interface. Nothing outside this module knows of it.

mod events;

use jni::Env;
use jni::objects::{JClass, JObject};
use jni::refs::Global;
use jvmti_bindings::env::Jvmti;
use jvmti_bindings::sys::jni::{jclass, jobject};
use jvmti_bindings::sys::jvmti::jvmtiError;

const PLATFORM_LOADER: &str = "jdk.internal.loader.ClassLoaders$PlatformClassLoader";

/// More than the probe runtime ever puts on the stack above a rewritten method.
const RUNTIME_FRAMES: i32 = 16;

/// More than a JVM has loaded when it starts.
const LOADED_CLASSES: usize = 4096;

pub struct Jvm(Jvmti);

// SAFETY: unlike a JNI environment, a JVMTI environment may be used from any thread, at the same time.
unsafe impl Send for Jvm {}
// SAFETY: as for `Send`; the wrapper has no state but the pointer.
unsafe impl Sync for Jvm {}

#[derive(Clone)]
pub struct DeclaredField {
    pub name: String,
    pub descriptor: String,
    pub access_flags: u16,
}

impl DeclaredField {
    pub fn is_static(&self) -> bool {
        self.access_flags & unravel_trace_format::access_flags::STATIC != 0
    }
}

/// Methods return `None` where the JVM refuses, as it does for a class that is not linked yet.
impl Jvm {
    /// Empty if it is not set.
    pub fn property(&self, name: &str) -> String {
        self.0.get_system_property(name).unwrap_or_default()
    }

    /// As in source for an array, and binary otherwise. A hidden class's address is left out.
    pub fn class_name(&self, class: &JClass) -> Option<String> {
        // SAFETY: a `JClass` is a live reference to a class, or null, which JVMTI rejects.
        unsafe { self.raw_class_name(raw(class)) }
    }

    pub fn has_jdk_loader(&self, env: &mut Env, class: &JClass) -> Option<bool> {
        // SAFETY: `class` is live, and the loader comes back as a new local reference of this thread.
        let loader = unsafe { JObject::from_raw(env, self.0.get_class_loader(raw(class)).ok()?.cast()) };
        Some(self.is_jdk_loader(env, &loader))
    }

    /// `None` for null.
    pub fn identity_hash(&self, object: &JObject) -> Option<i32> {
        // SAFETY: the reference is live for as long as it is borrowed, and JVMTI answers null with an error.
        unsafe { self.0.get_object_hash_code(raw(object)) }.ok()
    }

    pub fn is_jdk_loader(&self, env: &mut Env, loader: &JObject) -> bool {
        loader.is_null()
            || env.get_object_class(loader).ok().and_then(|class| self.class_name(&class)).as_deref()
                == Some(PLATFORM_LOADER)
    }

    pub fn fields(&self, class: &JClass) -> Option<Vec<DeclaredField>> {
        // SAFETY: `class` is live, and keeps alive the field ids that were just obtained from it.
        unsafe {
            let describe = |field| {
                let (name, descriptor, _) = self.0.get_field_name(raw(class), field).ok()?;
                let access_flags = self.0.get_field_modifiers(raw(class), field).ok()? as u16;
                Some(DeclaredField { name, descriptor, access_flags })
            };
            self.0.get_class_fields(raw(class)).ok()?.into_iter().map(describe).collect()
        }
    }

    pub fn method_names(&self, class: &JClass) -> Option<Vec<String>> {
        // SAFETY: `class` is live, and keeps alive the method ids that were just obtained from it.
        unsafe {
            let methods = self.0.get_class_methods(raw(class)).ok()?;
            methods.into_iter().map(|method| Some(self.0.get_method_name(method).ok()?.0)).collect()
        }
    }

    /// The class of the current thread's innermost frame that is not the probe runtime's.
    pub fn caller<'local>(&self, env: &Env<'local>) -> Option<JClass<'local>> {
        // SAFETY: null means the current thread. The methods are on its stack, so their ids are valid, and
        // their classes come back as new local references.
        unsafe {
            let frames = self.0.get_stack_trace(std::ptr::null_mut(), 0, RUNTIME_FRAMES).ok()?;
            let mut classes =
                frames.iter().filter_map(|frame| self.0.get_method_declaring_class(frame.method).ok());
            let is_runtime =
                |class| self.raw_class_name(class).is_some_and(|name| name.starts_with("java.lang.Unravel"));
            classes.find(|&class| !is_runtime(class)).map(|class| JClass::from_raw(env, class.cast()))
        }
    }

    /// Sends the chosen loaded classes through the load hook again. Returns those that the JVM refused, and why.
    pub fn retransform(&self, env: &mut Env, is_chosen: impl Fn(&str) -> bool) -> Vec<(String, String)> {
        // The list's local references must be gone before the hook runs. `-Xcheck:jni` in JDK 17.0.15 counts
        // them against the hook, and warns on the program's standard output.
        let chosen = match env.with_local_frame(LOADED_CLASSES, |env| self.loaded_classes(env, is_chosen)) {
            Ok(chosen) => chosen,
            Err(error) => return vec![("the JDK".to_owned(), error.to_string())],
        };
        let classes: Vec<jclass> = chosen.iter().map(|(_, class)| raw(class)).collect();
        // SAFETY: `chosen` keeps the references live.
        let retransform = |classes: &[jclass]| unsafe { self.0.retransform_classes(classes) };
        if retransform(&classes).is_ok() {
            return Vec::new();
        }
        let refusal = |class| retransform(&[class]).err().map(|error: jvmtiError| format!("{error:?}"));
        chosen.iter().filter_map(|(name, class)| Some((name.clone(), refusal(raw(class))?))).collect()
    }

    fn loaded_classes(
        &self,
        env: &mut Env,
        is_chosen: impl Fn(&str) -> bool,
    ) -> jni::errors::Result<Vec<(String, Global<JClass<'static>>)>> {
        let mut chosen = Vec::new();
        for class in self.0.get_loaded_classes().unwrap_or_default() {
            // SAFETY: JVMTI has just made this local reference, in the current frame.
            let (can_change, class) = unsafe {
                (self.0.is_modifiable_class(class) == Ok(true), JClass::from_raw(env, class.cast()))
            };
            if let Some(name) = self.class_name(&class).filter(|name| can_change && is_chosen(name)) {
                chosen.push((name, env.new_global_ref(class)?));
            }
        }
        Ok(chosen)
    }

    /// # Safety
    /// `class` is null or a live reference.
    unsafe fn raw_class_name(&self, class: jclass) -> Option<String> {
        // SAFETY: the caller's promise.
        let (signature, _) = unsafe { self.0.get_class_signature(class) }.ok()?;
        Some(name_of(&signature))
    }
}

fn raw(object: &JObject) -> jobject {
    object.as_raw().cast()
}

fn name_of(signature: &str) -> String {
    let element = signature.trim_start_matches('[');
    let primitives = ["Zboolean", "Bbyte", "Cchar", "Sshort", "Iint", "Jlong", "Ffloat", "Ddouble", "Vvoid"];
    let name = match element.strip_prefix('L') {
        Some(class) => class.split(['.', ';']).next().unwrap_or_default().replace('/', "."),
        None => primitives.iter().find_map(|entry| entry.strip_prefix(element)).unwrap_or(element).to_owned(),
    };
    unravel_rewriter::without_lambda_counter(name) + &"[]".repeat(signature.len() - element.len())
}
