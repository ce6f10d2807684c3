//! Finds what each call reaches, and where that takes its operands.

use unravel_classfile::access::{ABSTRACT, FINAL, INTERFACE, PRIVATE, PUBLIC, STATIC};

use super::objects::{IMMUTABLE, Nature, UNKNOWN};
use super::solver::{Place, Solver, Trigger};
use super::{COMPARED, EntryKind, Node, OUTSIDE, ObjectId, Objects, THREADS};
use crate::code::{Call, Dispatch};
use crate::jdk::{self, Api, Family, Use};
use crate::program::{MethodId, PROTECTED, Program, TypeId};

/// Superclasses whose own `equals`, `hashCode` and `toString` touch nothing of the program's.
const PLAIN_BASES: [&str; 4] = ["java.lang.Object", "java.lang.Enum", "java.lang.Record", "java.lang.Thread"];

/// What the call does on any receiver that does not override it, if its name tells.
fn api_by_name(program: &Program, class: TypeId, call: &Call) -> Option<Api> {
    let signature = &program.signatures[call.signature];
    jdk::by_name(program.foreign_base(class), &signature.name, &signature.descriptor)
}

impl<'a> Solver<'a> {
    pub fn read_call(&mut self, place: Place, call: &Call) {
        let (program, resolved) = (self.program, self.program.select(call.owner, call.signature));
        let is_direct =
            |it: &MethodId| call.dispatch != Dispatch::Virtual || program.methods[*it].is(PRIVATE | FINAL);
        let receiver = call.receiver().map(|receiver| self.value(place.0, receiver));
        if let Some(callee) = resolved.filter(is_direct) {
            if self.link(place, callee) {
                receiver.into_iter().for_each(|receiver| self.edge(receiver, self.value(callee, 0)));
            } else {
                receiver.into_iter().for_each(|receiver| self.edge(receiver, OUTSIDE));
            }
            return;
        }
        let api = api_by_name(program, call.owner, call).filter(|_| resolved.is_none());
        if let Some(api) = api.or(receiver.is_none().then_some(Api::Unknown)) {
            self.apply(place, api);
        }
        if let Some(receiver) = receiver.filter(|_| api.is_none() || call.dispatch == Dispatch::Virtual) {
            self.watch(receiver, Trigger::Dispatch(place));
        }
    }

    pub fn dispatch(&mut self, place: Place, objects: &Objects) {
        let (program, call) = (self.program, self.call_at(place));
        let (signature, resolved) =
            (&program.signatures[call.signature], program.select(call.owner, call.signature));
        let is_applied = resolved.is_none() && api_by_name(program, call.owner, call).is_some();
        let is_inspection = jdk::is_inspection(&signature.name, &signature.descriptor);
        for object in objects.within(&self.mask(Some(call.owner))).iter() {
            let made = self.heap.sites.all[object];
            let api = match made.nature {
                Nature::Instance if self.dispatch_on_instance(place, object, resolved) => continue,
                _ if is_applied => continue,
                Nature::Instance
                    if is_inspection && PLAIN_BASES.contains(&program.foreign_base(made.class)) =>
                {
                    // The default text shows the hash code.
                    if signature.name == "toString" {
                        self.call_back(place, object, &["hashCode"]);
                    }
                    Api::Pure
                }
                Nature::Instance => api_by_name(program, made.class, call).unwrap_or(Api::Unknown),
                Nature::Immutable if !signature.descriptor.contains("Ljava/util/") => Api::Inspects,
                Nature::Unknown if is_inspection => Api::InspectsUnknown,
                Nature::View | Nature::Jdk(Family::Container { .. }) if self.use_container(place, object) => {
                    continue;
                }
                Nature::Array | Nature::Jdk(Family::Object) if is_inspection => Api::Pure,
                _ => Api::Unknown,
            };
            if api == Api::Unknown {
                self.add_one(OUTSIDE, object);
            }
            self.apply(place, api);
        }
    }

    /// Returns false if the method may be one that the class inherits from off the class path.
    fn dispatch_on_instance(&mut self, place: Place, object: ObjectId, resolved: Option<MethodId>) -> bool {
        let (program, call, class) = (self.program, self.call_at(place), self.heap.sites.all[object].class);
        let Some(selected) =
            program.select(class, call.signature).filter(|_| call.dispatch == Dispatch::Virtual)
        else {
            return false;
        };
        // It overrides nothing, so the object only seemed to have the type, whose hierarchy is in the JDK.
        if program.methods[selected].is(PRIVATE | STATIC) && resolved.is_none() {
            return true;
        }
        // A method in another package may have the name of a package-private one and not override it.
        let package = |method: MethodId| {
            program.types[program.methods[method].class].name.rsplit_once('.').map(|it| it.0)
        };
        let is_hidden =
            |&it: &MethodId| !program.methods[it].is(PUBLIC | PROTECTED) && package(it) != package(selected);
        for callee in resolved.filter(is_hidden).into_iter().chain([selected]) {
            if program.methods[callee].is(ABSTRACT) && !self.outside.is_open {
                continue;
            }
            let node = if self.link(place, callee) { self.value(callee, 0) } else { OUTSIDE };
            self.add_one(node, object);
        }
        let is_default =
            program.class(program.methods[selected].class).is_some_and(|it| it.flags & INTERFACE != 0);
        !is_default || PLAIN_BASES.contains(&program.foreign_base(class))
    }

    /// Returns false, and takes the call for an unknown one, if there is no such code to read.
    fn link(&mut self, place: Place, callee: MethodId) -> bool {
        let (call, declared) = (self.call_at(place), &self.program.methods[callee]);
        if !declared.has_code() || declared.is(STATIC) != (call.dispatch == Dispatch::Static) {
            self.apply(place, Api::Unknown);
            return false;
        }
        let methods = &mut self.heap.calls[place.0][place.1].methods;
        if !methods.contains(&callee) {
            methods.push(callee);
            self.call_targets += 1;
            self.reach(callee);
            for (index, &operand) in call.operands.iter().enumerate().skip(usize::from(!declared.is(STATIC)))
            {
                if declared.body.values[index].bound.is_some() {
                    self.edge(self.value(place.0, operand), self.value(callee, index));
                }
            }
            self.result(place)
                .into_iter()
                .for_each(|result| self.edge(self.heap.layout.methods[callee], result));
        }
        true
    }

    fn note(&mut self, (method, op): Place, api: Api) -> bool {
        let apis = &mut self.heap.calls[method][op].apis;
        (!apis.contains(&api)).then(|| apis.push(api)).is_some()
    }

    fn apply(&mut self, place: Place, api: Api) {
        if !self.note(place, api) {
            return;
        }
        let (program, call) = (self.program, self.call_at(place));
        let (signature, receiver) =
            (&program.signatures[call.signature], call.receiver().map(|it| self.value(place.0, it)));
        let as_text = !matches!(&*signature.name, "equals" | "hashCode" | "compareTo");
        for (argument, bound) in self.reference_arguments(place) {
            match api {
                Api::Pure | Api::TryLock | Api::Waits => {}
                Api::Inspects | Api::InspectsUnknown => {
                    self.watch(argument, Trigger::Inspect(place, as_text))
                }
                Api::Submit => self.watch(argument, Trigger::Run),
                Api::NewThread if bound == "java.lang.Runnable" => {
                    self.watch(argument, Trigger::Run);
                    // Whoever gets hold of the thread can run its task again.
                    receiver.into_iter().for_each(|thread| self.watch(thread, Trigger::KeepFrom(argument)));
                }
                _ => self.edge(argument, OUTSIDE),
            }
        }
        match (api, receiver) {
            (Api::Start, Some(thread)) => self.watch(thread, Trigger::Start),
            (Api::Keeps, Some(kept)) => self.edge(kept, OUTSIDE),
            (Api::Clone, Some(original)) => self.watch(original, Trigger::Clone),
            _ => {}
        }
        let Some(result) = self.result(place) else { return };
        self.add(result, &Objects::from_iter([UNKNOWN, IMMUTABLE]));
        match api {
            Api::Unknown | Api::Waits | Api::Clone => self.edge(OUTSIDE, result),
            Api::CurrentThread => [THREADS, OUTSIDE].into_iter().for_each(|all| self.edge(all, result)),
            _ => {}
        }
    }

    /// Returns false if nothing is known of the method.
    fn use_container(&mut self, place: Place, object: ObjectId) -> bool {
        let (program, container) = (self.program, self.heap.sites.viewed(object));
        let (called, made) = (self.call_at(place).signature, self.heap.sites.all[container]);
        let (class, signature) = (&program.types[made.class].name, &program.signatures[called]);
        let name = signature.name.as_str();
        let look_up = || (jdk::container_use(class, name, &signature.descriptor), jdk::searches(name));
        let (usage, searches) = *self.container_uses.entry((made.class, called)).or_insert_with(look_up);
        let (Nature::Jdk(Family::Container { safety, compares, is_map }), Some(usage)) = (made.nature, usage)
        else {
            return false;
        };
        self.note(place, Api::Container(safety, usage));
        let (contents, is_text) = (self.contents(container), class.starts_with("java.lang."));
        for (index, (argument, bound)) in self.reference_arguments(place).into_iter().enumerate() {
            if usage == Use::Copy {
                self.watch(argument, Trigger::CopyInto(place, container));
            } else if is_text || compares && index == 0 || searches {
                self.watch(argument, Trigger::Inspect(place, is_text));
                self.edge(contents, COMPARED);
            }
            if usage != Use::Read && bound == "java.lang.Object" && !is_text && !name.starts_with("remove") {
                self.edge(argument, contents);
            } else if let Some(result) = self.result(place).filter(|_| name == "getOrDefault" && index == 1) {
                self.edge(argument, result);
            }
        }
        let Some(result) = self.result(place) else { return true };
        if usage == Use::View || is_map && object != container && name.starts_with("next") {
            self.add_one(result, container + 1);
        }
        if is_text {
            self.add(result, &Objects::from_iter([IMMUTABLE, object]));
        } else if usage != Use::View {
            self.edge(contents, result);
        }
        true
    }

    pub fn copy(&mut self, place: Place, source: ObjectId, target: ObjectId) {
        let is_known = matches!(self.heap.nature(source), Nature::Jdk(Family::Container { .. }));
        if !is_known {
            self.add_one(OUTSIDE, source);
            self.note(place, Api::Unknown);
        }
        self.heap.copied.insert(source);
        self.edge(self.contents(source), self.contents(target));
        if let Nature::Jdk(Family::Container { compares: true, .. }) = self.heap.nature(target) {
            self.watch(self.contents(source), Trigger::Inspect(place, false));
        }
    }

    pub fn clone_object(&mut self, object: ObjectId) {
        self.heap.copied.insert(object);
        self.add_one(OUTSIDE, object);
    }

    pub fn inspect(&mut self, place: Place, object: ObjectId, as_text: bool) {
        let (program, made) = (self.program, self.heap.sites.all[object]);
        let is_text = || {
            program.type_named("java.lang.CharSequence").is_some_and(|it| program.is_subtype(made.class, it))
        };
        match made.nature {
            Nature::Instance if !PLAIN_BASES.contains(&program.foreign_base(made.class)) || is_text() => {
                self.add_one(OUTSIDE, object);
            }
            Nature::Instance if as_text => {
                _ = self.call_back(place, object, &["toString"])
                    || self.call_back(place, object, &["hashCode"]);
            }
            Nature::Instance => {
                self.add_one(COMPARED, object);
                self.call_back(place, object, &["equals", "hashCode", "compareTo"]);
            }
            Nature::View | Nature::Jdk(Family::Container { .. }) => {
                self.edge(self.contents(self.heap.sites.viewed(object)), OUTSIDE);
            }
            _ => {}
        }
    }

    /// Returns whether the object's class has any of these methods.
    fn call_back(&mut self, (method, op): Place, object: ObjectId, names: &[&str]) -> bool {
        let (program, mut has_any) = (self.program, false);
        for &callee in self.outside.callbacks(program, self.heap.sites.all[object].class).iter() {
            let signature = &program.signatures[program.methods[callee].signature];
            if names.contains(&&*signature.name) && jdk::is_inspection(&signature.name, &signature.descriptor)
            {
                self.enter(callee, EntryKind::Inspection, Some(object));
                let callbacks = &mut self.heap.calls[method][op].callbacks;
                callbacks.extend((!callbacks.contains(&callee)).then_some(callee));
                has_any = true;
            }
        }
        has_any
    }

    fn call_at(&self, (method, op): Place) -> &'a Call {
        self.program.methods[method].body.call(op).expect("only calls are dispatched")
    }

    fn result(&self, (method, op): Place) -> Option<Node> {
        let body = &self.program.methods[method].body;
        body.ops[op]
            .result
            .filter(|&it| body.values[it].bound.is_some())
            .map(|result| self.value(method, result))
    }

    /// Each with the name of its declared type.
    fn reference_arguments(&self, place: Place) -> Vec<(Node, &'a str)> {
        let (program, call) = (self.program, self.call_at(place));
        let pairs = call.arguments().iter().zip(&program.signatures[call.signature].parameters);
        pairs
            .filter_map(|(&it, bound)| Some((self.value(place.0, it), &*program.types[(*bound)?].name)))
            .collect()
    }
}
