//! The members of a class that views concern, its inherited ones included.
//!
//! A member's id is `a.B.count` or `a.B.put(int,java.lang.Object[])`, by the class that declares it.

use serde::Deserialize;

#[derive(Deserialize)]
pub struct Outline {
    /// A binary name.
    pub name: String,
    /// Empty if it is anonymous.
    pub simple_name: String,
    /// Such as `CLASS` or `RECORD`.
    pub kind: String,
    pub superclass: Option<String>,
    pub metadata: Option<Metadata>,
    /// The class's own come first, then each superclass's, then the interfaces'.
    pub fields: Vec<Member>,
    pub methods: Vec<Member>,
}

#[derive(Deserialize)]
pub struct Metadata {
    pub version: u32,
    pub value: Vec<String>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Member {
    pub id: String,
    pub name: String,
    pub is_own: bool,
    modifiers: Vec<String>,
    pub is_array: bool,
    pub is_in_interface: bool,
    /// For each, the ways to spell its type. The first is its erasure as a member of this class.
    pub parameters: Vec<Vec<String>>,
    /// Every method that it overrides or implements in this class, however far up.
    pub overrides: Vec<String>,
    /// For an inherited method that has a body and can be overridden.
    pub delegate: Option<Delegate>,
}

/// Java for an override that only calls the inherited method.
#[derive(Deserialize)]
pub struct Delegate {
    pub header: String,
    pub statement: String,
}

impl Outline {
    pub fn field(&self, id: &str) -> Option<&Member> {
        self.fields.iter().find(|field| field.id == id)
    }

    /// The method that a call of `id` runs on an object of this class.
    pub fn method(&self, id: &str) -> Option<&Member> {
        let overrider =
            |id: &str| self.methods.iter().find(|it| it.overrides.iter().any(|other| other == id));
        let mut method = overrider(id).or_else(|| self.methods.iter().find(|it| it.id == id))?;
        // Package-private methods are overridden in steps.
        for _ in &self.methods {
            let Some(later) = overrider(&method.id) else { break };
            method = later;
        }
        Some(method)
    }

    pub fn is_enum(&self) -> bool {
        self.kind == "ENUM" && !self.simple_name.is_empty()
    }
}

impl Member {
    pub fn is(&self, modifier: &str) -> bool {
        self.modifiers.iter().any(|it| it == modifier)
    }
}

/// The class that declares a member, and the rest of its id.
pub fn split_id(id: &str) -> (&str, &str) {
    let dot = id[..id.find('(').unwrap_or(id.len())].rfind('.');
    dot.map_or(("", id), |dot| (&id[..dot], &id[dot + 1..]))
}

/// A member for messages: `count`, or `put(int, Object[])`.
pub fn short_name(id: &str) -> String {
    let (class, member) = split_id(id);
    let Some((name, parameters)) = member.split_once('(') else { return member.to_owned() };
    let parameters: Vec<&str> = parameters.split(',').map(short_class).collect();
    format!("{}({}", if name == "<init>" { short_class(class) } else { name }, parameters.join(", "))
}

/// Without its package, and without the classes around it unless it is anonymous.
pub fn short_class(name: &str) -> &str {
    let name = name.rsplit('.').next().unwrap_or(name);
    let last = name.rsplit('$').next().unwrap_or(name).trim_start_matches(|c: char| c.is_ascii_digit());
    if last.starts_with(char::is_alphabetic) { last } else { name }
}
