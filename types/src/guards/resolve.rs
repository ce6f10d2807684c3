//! Gives each field its rule, from its annotation, the guards file or its modifiers.

use rustc_hash::FxHashMap;
use unravel_classfile::access::{FINAL, STATIC, VOLATILE};

use super::{Guards, Owner, Target};
use crate::heap::{Heap, Nature};
use crate::jdk::{self, Family};
use crate::locks::{Lock, Mode};
use crate::paths::{Path, Paths, Root};
use crate::program::{FieldId, MethodId, Program, TypeId};

pub struct Rules {
    pub fields: Vec<Rule>,
    /// The locks that methods declare their callers to hold.
    pub methods: FxHashMap<MethodId, Lock>,
    pub notes: Vec<String>,
}

pub struct Rule {
    /// `None` if nothing says.
    pub owner: Option<Owner>,
    pub check: Check,
    /// Why its lock cannot be checked.
    pub obstacle: Option<String>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Check {
    /// It is written only while its object is unique or its thread alone.
    Initial,
    /// The lock's path begins at value 0, which stands for the field's object.
    Lock { lock: Lock, writes_only: bool },
    /// Each object must have some protection of its own.
    EachObject,
}

impl Rules {
    pub fn new(program: &Program, heap: &Heap, paths: &Paths, guards: &Guards) -> Rules {
        let mut listed: FxHashMap<&str, (&Owner, bool)> = FxHashMap::default();
        for declaration in &guards.declarations {
            if let Target::Field(name) = &declaration.target {
                listed.insert(name, (&declaration.owner, false));
            }
        }
        let (mut fields, mut notes) = (Vec::new(), Vec::new());
        for (field, declared) in program.fields.iter().enumerate() {
            let name = program.field_name(field);
            let in_file =
                listed.get_mut(&*name).filter(|_| !program.is_foreign(field)).map(|it| (it.1 = true, it.0).1);
            let annotated = declared_owner(program, field);
            if let (Some(annotated), Some(in_file)) =
                (&annotated, in_file.filter(|it| Some(*it) != annotated.as_ref()))
            {
                notes.push(format!(
                    "{name} is checked as {annotated}, which its @GuardedBy says, and not as {in_file}"
                ));
            }
            let implied = [(FINAL, Owner::ReadOnly), (VOLATILE, Owner::Volatile)]
                .into_iter()
                .find(|it| declared.is(it.0));
            let owner = annotated.or(in_file.cloned()).or(implied.map(|it| it.1));
            let (check, obstacle) = match &owner {
                Some(Owner::Lock { expression, writes_only }) => {
                    match lock(program, heap, paths, (declared.class, declared.is(STATIC)), expression) {
                        // It must be read to be locked. What it guards is the object in it.
                        Ok(lock) if declared.is(FINAL) && is_in_field(lock, field) => (Check::Initial, None),
                        Ok(lock) => (Check::Lock { lock, writes_only: *writes_only }, None),
                        Err(obstacle) => (Check::EachObject, Some(obstacle)),
                    }
                }
                _ if declared.is(FINAL) => (Check::Initial, None),
                Some(Owner::ReadOnly) => (Check::Initial, None),
                _ => (Check::EachObject, None),
            };
            fields.push(Rule { owner, check, obstacle });
        }
        let mut unknown: Vec<&str> = listed.into_iter().filter(|(_, it)| !it.1).map(|it| it.0).collect();
        unknown.sort_unstable();
        if let Some(first) = unknown.first() {
            let others =
                if unknown.len() > 1 { format!(" and {} more", unknown.len() - 1) } else { String::new() };
            notes.push(format!("the class path lacks fields that the guards name: {first}{others}"));
        }
        let methods = program.methods.iter().enumerate().filter_map(|(method, declared)| {
            let scope = (declared.class, declared.is(STATIC));
            let expression = canonical(program, scope.0, declared.guarded_by.as_ref()?)?;
            Some((method, lock(program, heap, paths, scope, &expression).ok()?))
        });
        Rules { fields, methods: methods.collect(), notes }
    }
}

fn is_in_field(lock: Lock, field: FieldId) -> bool {
    [Path::of(Root::Value(0)).then([field]), Some(Path::of(Root::Static(field)))].contains(&Some(lock.path))
}

/// What the field's `@GuardedBy` says, as a guards file would.
pub fn declared_owner(program: &Program, field: FieldId) -> Option<Owner> {
    let (class, text) = (program.fields[field].class, program.fields[field].guarded_by.as_ref()?);
    // That guards what the field refers to, which the check of that object covers.
    let expression = (text != "itself").then(|| canonical(program, class, text).unwrap_or(text.clone()))?;
    Some(Owner::Lock { expression, writes_only: false })
}

/// Turns an expression as source would write it inside the class into `self`, `this.a.b`, `p.C.class` or `p.C.a.b`.
fn canonical(program: &Program, class: TypeId, text: &str) -> Option<String> {
    let parts: Vec<&str> = text.trim().split('.').collect();
    let join = |head: &str, rest: &[&str]| match [&[head], rest].concat().join(".") {
        whole if whole == "this" => "self".to_owned(),
        whole => whole,
    };
    if parts[0] == "this" && parts.len() == 1 {
        return Some("self".to_owned());
    }
    // Each enclosing class, with the way to its instance.
    let scopes = std::iter::successors(Some((class, "this".to_owned())), |(inner, way)| {
        let outer = program.type_named(program.types[*inner].name.rsplit_once('$')?.0)?;
        let link = program.find_field(*inner, &|it| it.name.starts_with("this$") && it.kind == Some(outer));
        Some((outer, format!("{way}.{}", link.map_or("?", |link| &program.fields[link].name))))
    });
    let scopes: Vec<(TypeId, String)> = scopes.collect();
    let member = &parts[usize::from(parts[0] == "this")..];
    for (scope, way) in &scopes {
        if let Some(field) =
            program.find_field(*scope, &|it| it.name == member[0]).map(|it| &program.fields[it])
        {
            return Some(join(if field.is(STATIC) { &program.types[field.class].name } else { way }, member));
        }
    }
    (1..parts.len()).rev().find_map(|count| {
        let named = source_class(program, &scopes, &parts[..count])?;
        match parts[count] {
            "this" => scopes.iter().find(|it| it.0 == named).map(|(_, way)| join(way, &parts[count + 1..])),
            _ => Some(join(&program.types[named].name, &parts[count..])),
        }
    })
}

/// A class file does not say what its source imported, so a name from another package must be whole or unambiguous.
fn source_class(program: &Program, scopes: &[(TypeId, String)], parts: &[&str]) -> Option<TypeId> {
    let (nested, innermost) = (parts.join("$"), &program.types[scopes[0].0].name);
    let inside = scopes.iter().map(|(scope, _)| format!("{}${nested}", program.types[*scope].name));
    let beside =
        innermost.rsplit_once('.').map_or(nested.clone(), |(package, _)| format!("{package}.{nested}"));
    let whole =
        (1..parts.len()).map(|count| format!("{}.{}", parts[..count].join("."), parts[count..].join("$")));
    inside.chain([beside]).chain(whole).find_map(|name| program.type_named(&name)).or_else(|| {
        let mut alike = program
            .classes()
            .map(|it| it.0)
            .filter(|&it| program.types[it].name.ends_with(&format!(".{nested}")));
        alike.next().filter(|_| alike.next().is_none())
    })
}

fn lock(
    program: &Program,
    heap: &Heap,
    paths: &Paths,
    (class, is_static): (TypeId, bool),
    expression: &str,
) -> Result<Lock, String> {
    let unknown = || format!("`{expression}` names no field or class on the class path");
    let parts: Vec<&str> = expression.split('.').collect();
    let (mut path, mut kind, names) = match parts[..] {
        ["self" | "this", ..] if is_static => {
            return Err(format!("`{expression}` cannot guard what is static"));
        }
        ["self" | "this", ref names @ ..] => (Some(Path::of(Root::Value(0))), class, names),
        _ => {
            let named =
                |count: usize| Some((None, program.type_named(&parts[..count].join("."))?, &parts[count..]));
            (1..parts.len()).rev().find_map(named).ok_or_else(unknown)?
        }
    };
    if path.is_none() && names == ["class"] {
        return Ok(Lock { path: Path::of(Root::Class(kind)), mode: Mode::Monitor });
    }
    let mut holds_locks = false;
    for name in names {
        let field = program
            .find_field(kind, &|it| it.name == *name && it.is(STATIC) == path.is_none())
            .ok_or_else(unknown)?;
        if !paths.is_stable(field) {
            return Err(format!("its lock is in {}, which can change", program.field_name(field)));
        }
        let field = paths.whole_lock(field);
        let longer = path.map_or(Some(Path::of(Root::Static(field))), |path| path.then([field]));
        path = Some(
            longer.ok_or_else(|| format!("`{expression}` has over {} fields", crate::limits::PATH_FIELDS))?,
        );
        kind = program.fields[field].kind.ok_or_else(unknown)?;
        holds_locks = heap.in_field(field).iter().any(|it| heap.nature(it) == Nature::Jdk(Family::Lock));
    }
    if program.types[kind].name.ends_with("common.util.concurrent.Monitor") {
        return Err("Guava's Monitor is not followed as a lock".to_owned());
    }
    let base = program.foreign_base(kind);
    let is_explicit = holds_locks || base.starts_with("java.util.concurrent.locks.");
    if is_explicit && !holds_locks && jdk::family(base).is_none() && !base.ends_with("Lock")
        || base.ends_with("StampedLock")
    {
        return Err(format!("a {base} is not followed as a lock"));
    }
    Ok(Lock {
        path: path.ok_or_else(unknown)?,
        mode: if is_explicit { Mode::Exclusive } else { Mode::Monitor },
    })
}
