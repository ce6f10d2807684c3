//! How code off the class path gets into the program: the JVM, the JDK, and in an open world anyone.

use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};
use unravel_classfile::access::{FINAL, INTERFACE, PRIVATE, PUBLIC, STATIC, TRANSIENT};

use super::objects::{IMMUTABLE, Nature, UNKNOWN};
use super::solver::Solver;
use super::{COMPARED, HANDED, INSTANCES, OUTSIDE, ObjectId, Objects, THREADS};
use crate::code::{Call, Dispatch, Kind};
use crate::jdk;
use crate::program::{FieldId, MethodId, NATIVE, PROTECTED, Program, TypeId};

/// Rounds in which only the methods that no unreached method calls are taken for uncalled.
const ORDERLY_ROUNDS: usize = 8;

#[derive(Clone)]
pub struct Entry {
    pub kind: EntryKind,
    pub receivers: Objects,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EntryKind {
    Main,
    Initializer,
    /// The body of a thread or task, run once each time that its object is handed over.
    Task,
    /// At any time, on any thread, with objects from the outside.
    Outside,
    /// `equals` and the like, on an object that goes no further.
    Inspection,
    /// Nothing calls it. It is checked as if something did, with no lock held.
    Uncalled,
    /// The same, but private, so that what it needs of its callers is met.
    Dead,
}

pub struct Outside {
    pub is_open: bool,
    /// Methods that some call names, and the signatures that are called virtually.
    called: FxHashSet<MethodId>,
    dispatched: FxHashSet<usize>,
    reveals_tasks: bool,
    opens_all_fields: bool,
    deserialises: bool,
    callbacks: FxHashMap<TypeId, Rc<[MethodId]>>,
}

/// Why code off the class path, other than the JDK's, may call the program. `None` if nothing suggests so.
pub fn why_open(program: &Program) -> Option<String> {
    if !(0..program.methods.len()).any(|method| is_main(program, method)) {
        return Some("there is no main method".to_owned());
    }
    let is_missing = |id: &TypeId| program.class(*id).is_none() && !program.is_jdk(*id);
    let missing = |id: TypeId| format!("{} is not on the class path", program.types[id].name);
    let in_method = |(method, declared): (MethodId, &crate::program::Method)| {
        let by_call = |(_, call): (_, &Call)| {
            let (owner, name) = (program.foreign_base(call.owner), &program.signatures[call.signature].name);
            let is_reflective =
                jdk::is_reflective(owner, name) && program.select(call.owner, call.signature).is_none();
            let reflective =
                is_reflective.then(|| format!("{} calls {owner}.{name}", program.method_name(method)));
            Some(call.owner).filter(is_missing).map(missing).or(reflective)
        };
        let marked = declared.annotations.iter().find(|name| !name.starts_with("java.lang."));
        (declared.is(NATIVE).then(|| format!("{} is native", program.method_name(method))))
            .or_else(|| {
                marked.map(|name| format!("{} is annotated with {name}", program.method_name(method)))
            })
            .or_else(|| declared.body.calls().find_map(by_call))
    };
    let owners = program.fields.iter().map(|field| field.class);
    let ancestors = program.classes().flat_map(|(_, class)| class.ancestors.iter().copied());
    ancestors
        .chain(owners)
        .find(is_missing)
        .map(missing)
        .or_else(|| program.methods.iter().enumerate().find_map(in_method))
}

fn is_main(program: &Program, method: MethodId) -> bool {
    let (declared, signature) =
        (&program.methods[method], &program.signatures[program.methods[method].signature]);
    signature.name == "main"
        && signature.descriptor == "([Ljava/lang/String;)V"
        && declared.is(STATIC)
        && declared.has_code()
}

impl Outside {
    pub fn new(program: &Program, is_open: bool) -> Outside {
        let (called, dispatched, callbacks, reveals_tasks, opens_all_fields, deserialises) =
            Default::default();
        let mut outside =
            Outside { is_open, called, dispatched, callbacks, reveals_tasks, opens_all_fields, deserialises };
        let mut uses_fields = false;
        for (_, call) in program.methods.iter().flat_map(|method| method.body.calls()) {
            let (owner, name) = (&*program.types[call.owner].name, &*program.signatures[call.signature].name);
            outside.called.extend(program.select(call.owner, call.signature));
            outside.dispatched.extend((call.dispatch == Dispatch::Virtual).then_some(call.signature));
            outside.opens_all_fields |= jdk::opens_all_fields(owner, name);
            outside.deserialises |= name == "readObject";
            uses_fields |= owner == "java.lang.reflect.Field" && (name == "get" || name.starts_with("set"));
        }
        outside.opens_all_fields &= uses_fields;
        outside.reveals_tasks = program.signatures.iter().any(|it| jdk::reveals_tasks(&it.name));
        outside
    }

    pub fn is_finalized(&mut self, program: &Program, class: TypeId) -> bool {
        self.callbacks(program, class).iter().any(|&method| program.name_of(method) == "finalize")
    }

    /// The methods that whoever has an instance of the class can call on it.
    pub fn callbacks(&mut self, program: &Program, class: TypeId) -> Rc<[MethodId]> {
        if let Some(known) = self.callbacks.get(&class) {
            return known.clone();
        }
        let ancestors = program.class(class).map_or(&[][..], |class| &class.ancestors);
        let foreign = ancestors.iter().filter(|&&ancestor| program.class(ancestor).is_none());
        let names: Option<Vec<_>> =
            foreign.map(|&ancestor| jdk::callbacks(&program.types[ancestor].name)).collect();
        let names = names.filter(|_| !self.is_open).map(|names| names.concat());
        let is_callback = |&method: &MethodId| {
            let (declared, signature) =
                (&program.methods[method], &program.signatures[program.methods[method].signature]);
            let is_named =
                names.as_ref().map_or(declared.is(PUBLIC | PROTECTED), |it| it.contains(&&*signature.name));
            (is_named
                || jdk::is_inspection(&signature.name, &signature.descriptor)
                || self.may_be_reflected(program, method))
                && declared.has_code()
                && !declared.is(STATIC)
                && signature.name != "<init>"
                && (declared.is(PRIVATE) || program.select(class, declared.signature) == Some(method))
        };
        let methods = ancestors.iter().filter_map(|&it| program.class(it)).flat_map(|class| &class.methods);
        let found: Rc<[MethodId]> = methods.copied().filter(is_callback).collect();
        self.callbacks.insert(class, found.clone());
        found
    }

    /// A method that no call names is there for reflection, as may be one with an annotation.
    fn may_be_reflected(&self, program: &Program, method: MethodId) -> bool {
        let declared = &program.methods[method];
        let is_called = self.called.contains(&method) || self.dispatched.contains(&declared.signature);
        self.is_open && (!is_called || !declared.annotations.is_empty())
    }
}

impl Solver<'_> {
    pub fn enter_program(&mut self) {
        let program = self.program;
        let news = program.methods.iter().flat_map(|method| &method.body.ops);
        let made: FxHashSet<TypeId> =
            news.filter_map(|op| if let Kind::New(it) = op.kind { Some(it) } else { None }).collect();
        for (method, declared) in program.methods.iter().enumerate().filter(|(_, it)| it.has_code()) {
            let is_open_to_all = self.outside.is_open && program.is_exported(declared.class, declared.flags)
                || self.outside.may_be_reflected(program, method);
            // The JDK finds an enum's constants by this method.
            let is_values = program.name_of(method) == "values"
                && program.foreign_base(declared.class) == "java.lang.Enum";
            match program.name_of(method) {
                "<clinit>" => self.enter(method, EntryKind::Initializer, None),
                "<init>" if is_open_to_all => self.construct_outside(method),
                _ if declared.is(STATIC) && (is_open_to_all || is_values) => {
                    self.enter(method, EntryKind::Outside, None)
                }
                _ if is_main(program, method) => self.enter(method, EntryKind::Main, None),
                _ => {}
            }
        }
        for (class, declared) in program.classes().filter(|(_, class)| class.lambda_in.is_none()) {
            let is_serial =
                program.type_named("java.io.Serializable").is_some_and(|it| program.is_subtype(class, it));
            let is_read = self.outside.is_open && self.outside.deserialises && is_serial;
            if is_read
                || self.outside.is_open && declared.flags & INTERFACE != 0 && declared.flags & PUBLIC != 0
            {
                self.add_one(OUTSIDE, self.heap.sites.outside[&class]);
            }
            for field in
                program.instance_fields(class).filter(|&it| is_read && !program.fields[it].is(TRANSIENT))
            {
                self.edge(OUTSIDE, self.heap.layout.fields + field);
            }
        }
        for (field, declared) in program.fields.iter().enumerate().filter(|(it, _)| !program.is_foreign(*it))
        {
            let is_open = program.is_exported(declared.class, declared.flags) || declared.is_annotated;
            if self.outside.is_open && is_open || self.outside.opens_all_fields && declared.is(STATIC) {
                self.expose(field);
            }
        }
        program.reflected.iter().for_each(|&field| self.expose(field));
        if self.outside.reveals_tasks {
            self.edge(HANDED, OUTSIDE);
        }
        self.run();
        self.enter_unreached(&made);
    }

    fn construct_outside(&mut self, constructor: MethodId) {
        let object = self.heap.sites.outside[&self.program.methods[constructor].class];
        self.enter(constructor, EntryKind::Outside, Some(object));
        self.instantiate(object);
        self.add_one(OUTSIDE, object);
    }

    fn enter_unreached(&mut self, made: &FxHashSet<TypeId>) {
        let program = self.program;
        for round in 0.. {
            let is_written = |it: &MethodId| program.is_written(program.methods[*it].class);
            let unreached = (0..program.methods.len())
                .filter(|&it| !self.is_reached[it] && program.methods[it].has_code());
            let unreached: Vec<MethodId> = unreached.filter(is_written).collect();
            let calls = unreached.iter().flat_map(|&method| program.methods[method].body.calls());
            let called: FxHashSet<_> =
                calls.filter_map(|(_, call)| program.select(call.owner, call.signature)).collect();
            let is_lambda = |method: MethodId| program.name_of(method).starts_with("lambda$");
            let first = unreached.iter().copied().filter(|&it| !called.contains(&it) && !is_lambda(it));
            let first: Vec<MethodId> = first.filter(|_| round < ORDERLY_ROUNDS).collect();
            if unreached.is_empty() {
                return;
            }
            for method in if first.is_empty() { unreached } else { first } {
                let (declared, is_constructor) =
                    (&program.methods[method], program.name_of(method) == "<init>");
                let object = self.heap.sites.outside[&declared.class];
                let is_made = |&class: &TypeId| program.is_subtype(class, declared.class);
                if is_constructor || !declared.is(STATIC) && !made.iter().any(is_made) {
                    self.instantiate(object);
                }
                let is_dead = declared.is(PRIVATE) && !is_lambda(method);
                self.enter(
                    method,
                    if is_dead { EntryKind::Dead } else { EntryKind::Uncalled },
                    is_constructor.then_some(object),
                );
            }
            self.run();
        }
    }

    pub fn enter(&mut self, method: MethodId, kind: EntryKind, receiver: Option<ObjectId>) {
        let entries = &mut self.heap.entries[method];
        let known = entries.iter().position(|entry| entry.kind == kind);
        let place = known.unwrap_or_else(|| {
            (entries.len(), entries.push(Entry { kind, receivers: Objects::default() })).0
        });
        entries[place].receivers.add(&receiver.into_iter().collect(), None);
        self.reach(method);
        receiver.into_iter().for_each(|receiver| self.add_one(self.value(method, 0), receiver));
        if known.is_some() {
            return;
        }
        for (parameter, bound) in
            self.program.parameters(method).enumerate().skip(usize::from(receiver.is_some()))
        {
            let (node, Some(bound)) = (self.value(method, parameter), bound) else { continue };
            self.add(node, &Objects::from_iter([UNKNOWN, IMMUTABLE]));
            match kind {
                EntryKind::Outside => self.edge(OUTSIDE, node),
                EntryKind::Inspection => [COMPARED, OUTSIDE].into_iter().for_each(|all| self.edge(all, node)),
                EntryKind::Uncalled | EntryKind::Dead if self.program.class(bound).is_some() => {
                    self.edge(INSTANCES, node)
                }
                _ => {}
            }
        }
        if matches!(kind, EntryKind::Outside | EntryKind::Task) {
            self.edge(self.heap.layout.methods[method], OUTSIDE);
        }
    }

    pub fn run_task(&mut self, object: ObjectId, is_thread: bool) {
        let (program, made) = (self.program, self.heap.sites.all[object]);
        self.add_one(HANDED, object);
        if is_thread {
            self.add_one(THREADS, object);
        }
        let mut has_body = false;
        for &method in
            self.outside.callbacks(program, made.class).iter().filter(|_| made.nature == Nature::Instance)
        {
            let signature = &program.signatures[program.methods[method].signature];
            if matches!(
                (&*signature.name, &*signature.descriptor),
                ("run", "()V") | ("call", "()Ljava/lang/Object;")
            ) {
                self.enter(method, EntryKind::Task, Some(object));
                has_body = true;
            }
        }
        // Such as a thread that is given as a task, or a subclass of `FutureTask`.
        if !is_thread && (!has_body || program.foreign_base(made.class) != "java.lang.Object") {
            self.add_one(OUTSIDE, object);
        }
    }

    pub fn escape(&mut self, object: ObjectId) {
        let (program, made, contents) =
            (self.program, self.heap.sites.all[object], self.heap.layout.contents + object);
        match made.nature {
            Nature::View => self.add_one(OUTSIDE, object - 1),
            Nature::Array if program.types[made.class].name.len() == 2 => {}
            Nature::Instance => {
                self.edge(contents, OUTSIDE);
                for &method in self.outside.callbacks(program, made.class).iter() {
                    self.enter(method, EntryKind::Outside, Some(object));
                }
                let opens_all = self.outside.opens_all_fields;
                program
                    .instance_fields(made.class)
                    .filter(|_| opens_all)
                    .for_each(|field| self.expose(field));
            }
            Nature::Array | Nature::Jdk(_) => {
                self.edge(contents, OUTSIDE);
                self.edge(OUTSIDE, contents);
            }
            Nature::Unknown | Nature::Immutable => {}
        }
    }

    fn expose(&mut self, field: FieldId) {
        let node = self.heap.layout.fields + field;
        self.edge(node, OUTSIDE);
        if !self.program.fields[field].is(FINAL) {
            self.edge(OUTSIDE, node);
            self.heap.exposed.insert(field);
        }
    }
}
