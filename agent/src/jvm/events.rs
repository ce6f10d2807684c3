//! The agent's entry point, and what it does at each event of the JVM's life.

use std::sync::atomic::{AtomicBool, Ordering};

use jni::objects::{JClass, JObject};
use jni::{Env, EnvUnowned, Outcome};
use jvmti_bindings::prelude::{
    Agent, AgentLoadContext, CallbackContext, ClassFileLoadHookEvent, Jvmti, MonitorEvent, MonitorWaitEvent,
    ThreadEvent, export_agent,
};
use jvmti_bindings::sys::jni::{JNI_ERR, JNI_OK, jint, jobject};
use jvmti_bindings::sys::jvmti::{self, jvmtiError};
use unravel_rewriter::ID_FIELD;
use unravel_trace_format::Ending;

use super::Jvm;
use crate::loading::{Incoming, Source};
use crate::recorder::Recorder;
use crate::{runtime, warn};

/// What `unravel` exits with when it cannot do its job.
const EXIT_UNABLE: i32 = 2;

static HAS_SECOND_ENVIRONMENT: AtomicBool = AtomicBool::new(false);

#[derive(Default)]
struct Events;

export_agent!(Events);

impl Agent for Events {
    fn on_load(&self, context: AgentLoadContext) -> jint {
        let Ok(jvmti) = context.vm().jvmti() else { return JNI_ERR };
        match Recorder::start(Jvm(jvmti), context.option_bytes().unwrap_or_default()) {
            Ok(Some(recorder)) => {
                if let Err(error) = subscribe(&recorder.jvm) {
                    recorder.give_up(&format!("the JVM refused the agent: {error:?}"));
                }
            }
            Ok(None) => {}
            Err(message) => {
                // Returning an error would bury the message under the JVM's own, on the program's stdout.
                warn(message);
                std::process::exit(EXIT_UNABLE);
            }
        }
        JNI_OK
    }

    fn on_attach(&self, _: AgentLoadContext) -> jint {
        warn("the agent cannot join a running JVM; start the JVM with -agentpath");
        JNI_ERR
    }

    fn vm_start(&self, context: CallbackContext) {
        with_env(&context, |recorder, env| {
            if let Err(error) = runtime::install(env) {
                recorder.give_up(&format!("the probe runtime could not be installed: {error}"));
            }
        });
    }

    fn vm_init(&self, context: CallbackContext, _: ThreadEvent) {
        if runtime::is_installed() {
            with_env(&context, |recorder, env| {
                recorder.rewrite_loaded_classes(env);
                HAS_SECOND_ENVIRONMENT
                    .store(subscribe_to_application_classes(&context).is_some(), Ordering::Release);
                if let Err(error) = runtime::load_ahead_of_scheduler(env) {
                    recorder.note_gap("java.util.concurrent", &error.to_string());
                }
            });
        }
    }

    fn vm_death(&self, context: CallbackContext) {
        with_env(&context, |recorder, env| {
            if runtime::is_installed() {
                _ = runtime::report_losses(env);
            }
            recorder.output.end(Ending::Exited);
        });
    }

    fn class_file_load_hook<'c>(&self, context: CallbackContext<'c>, mut event: ClassFileLoadHookEvent<'c>) {
        if !runtime::is_installed() {
            return;
        }
        with_env(&context, |recorder, env| {
            // SAFETY: both are null or local references that last for this callback, and neither is deleted.
            let (loader, replaced) = unsafe {
                (
                    JObject::from_raw(env, event.loader().cast()),
                    JClass::from_raw(env, event.class_being_redefined().cast()),
                )
            };
            let replaced_fields = (!replaced.is_null()).then(|| recorder.jvm.fields(&replaced)).flatten();
            let class = Incoming {
                name: event.name_str().ok().flatten().map(|name| name.replace('/', ".")),
                bytes: event.class_data(),
                has_jdk_loader: recorder.jvm.is_jdk_loader(env, &loader),
                loader: recorder.jvm.identity_hash(&loader),
                replaces: replaced_fields.map(|fields| fields.iter().any(|field| field.name == ID_FIELD)),
            };
            let source = if context.jvmti().raw() != recorder.jvm.0.raw() {
                Source::Application
            } else if HAS_SECOND_ENVIRONMENT.load(Ordering::Acquire) && replaced.is_null() {
                Source::Jdk
            } else {
                // A class that came this way at start-up loses its probes whenever it is retransformed.
                Source::Any
            };
            if let Some(bytes) = recorder.transform(&class, source)
                && let Err(error) = event.set_transformed_class(&context, &bytes)
            {
                recorder.give_up(&format!("the JVM had no memory for a rewritten class: {error:?}"));
            }
        });
    }

    fn monitor_wait(&self, context: CallbackContext, event: MonitorWaitEvent) {
        tell_runtime(&context, runtime::MonitorEvent::Waiting, event.object());
    }

    fn monitor_contended_enter(&self, context: CallbackContext, event: MonitorEvent) {
        tell_runtime(&context, runtime::MonitorEvent::Contending, event.object());
    }
}

fn subscribe(Jvm(jvmti): &Jvm) -> Result<(), jvmtiError> {
    jvmti.add_capabilities_with(|capabilities| {
        capabilities.set_can_retransform_classes(true);
        capabilities.set_can_generate_monitor_events(true);
    })?;
    jvmti.set_event_callbacks(jvmti_bindings::get_default_callbacks())?;
    jvmti.enable_events_global(&[
        jvmti::JVMTI_EVENT_VM_START,
        jvmti::JVMTI_EVENT_VM_INIT,
        jvmti::JVMTI_EVENT_VM_DEATH,
        jvmti::JVMTI_EVENT_CLASS_FILE_LOAD_HOOK,
        jvmti::JVMTI_EVENT_MONITOR_WAIT,
        jvmti::JVMTI_EVENT_MONITOR_CONTENDED_ENTER,
    ])
}

/// The program's classes come through an environment of their own, which cannot retransform. The JVM then
/// keeps no copy of each, and other agents' redefinitions behave as they do without this one. It is made
/// late because the JVM calls such environments oldest first, and JaCoCo must see the class files on disk.
fn subscribe_to_application_classes(context: &CallbackContext) -> Option<()> {
    // SAFETY: the pointer is the running JVM's own.
    let jvmti = unsafe { Jvmti::from_java_vm_raw(context.jni()?.get_java_vm().ok()?) }.ok()?;
    jvmti.set_event_callbacks(jvmti_bindings::get_default_callbacks()).ok()?;
    jvmti.enable_events_global(&[jvmti::JVMTI_EVENT_CLASS_FILE_LOAD_HOOK]).ok()
}

fn tell_runtime(context: &CallbackContext, event: runtime::MonitorEvent, monitor: jobject) {
    with_env(context, |_, env| {
        // SAFETY: the monitor is a local reference that lasts for this callback, and is not deleted.
        let monitor = unsafe { JObject::from_raw(env, monitor.cast()) };
        // It fails only on a full stack, and then the event is not worth more than that.
        _ = runtime::tell(env, event, &monitor);
    });
}

/// Leaves no exception of the agent's making for the program to find.
fn with_env(context: &CallbackContext, work: impl FnOnce(&'static Recorder, &mut Env)) {
    let Some(jni) = context.jni().filter(|jni| !jni.exception_check()) else { return };
    // SAFETY: the JVM gave this environment to the current thread, for this callback.
    let mut env = unsafe { EnvUnowned::from_raw(jni.raw().cast()) };
    Recorder::with(|recorder| {
        let outcome = env.with_env_no_catch(|env| {
            work(recorder, env);
            Ok::<_, jni::errors::Error>(())
        });
        matches!(outcome.into_outcome(), Outcome::Ok(())).then_some(())
    });
    jni.exception_clear();
}
