//! The `[[suppress]]` tables of `unravel.toml`.
//!
//! One finding stands for all the conflicts on a variable. It is suppressed only if each of them is, or excusing
//! a sloppy `toString` would hide a real race on the same field.

use serde::Serialize;
use unravel_analyzer::{Evidence, Finding, Frame, Rule, VariableKind};
use unravel_rewriter::Pattern;

#[derive(Serialize)]
pub struct Suppression {
    pub target: Target,
    pub name: String,
    pub rule: Option<Rule>,
    pub reason: String,
    /// The file and line.
    pub place: String,
    #[serde(skip)]
    pattern: Pattern,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Target {
    Field,
    Method,
    Class,
    Fingerprint,
}

/// How far the suppressions cover a finding.
pub struct Coverage {
    /// The indices of those that match some part of it.
    pub matching: Vec<usize>,
    pub is_whole: bool,
    pub caveat: Option<String>,
}

/// Something in a finding that needs an excuse, by the names that can give it one.
#[derive(Default)]
struct Part<'a> {
    field: Option<&'a str>,
    /// Each as its class and its own name.
    methods: Vec<(&'a str, &'a str)>,
    classes: Vec<&'a str>,
    description: String,
}

impl Coverage {
    pub fn of(finding: &Finding, suppressions: &[Suppression]) -> Coverage {
        let parts = if suppressions.is_empty() { Vec::new() } else { parts(finding) };
        let is_matching =
            |&index: &usize| parts.iter().any(|part| suppressions[index].matches(finding, part));
        let matching: Vec<usize> = (0..suppressions.len()).filter(is_matching).collect();
        let left =
            parts.iter().find(|part| !matching.iter().any(|&it| suppressions[it].matches(finding, part)));
        let caveat = matching.first().zip(left).map(|(&first, left)| {
            format!("the suppression at {} does not cover {}", suppressions[first].place, left.description)
        });
        Coverage { is_whole: left.is_none(), matching, caveat }
    }
}

impl Suppression {
    pub fn new(target: Target, name: &str, rule: Option<Rule>, reason: String, place: String) -> Suppression {
        Suppression { target, name: name.to_owned(), rule, reason, place, pattern: Pattern::new(name) }
    }

    pub fn as_unused(&self) -> String {
        format!("{}: the suppression of {} matches no finding of this run", self.place, self.name)
    }

    fn matches(&self, finding: &Finding, part: &Part) -> bool {
        if self.rule.is_some_and(|rule| rule != finding.rule) {
            return false;
        }
        match self.target {
            Target::Fingerprint => self.name == finding.fingerprint,
            Target::Field => part.field.is_some_and(|field| self.pattern.matches(field)),
            Target::Method => part.methods.iter().any(|&(class, method)| self.matches_method(class, method)),
            Target::Class => {
                let mut classes = part.classes.iter().chain(part.methods.iter().map(|(class, _)| class));
                classes.any(|class| self.matches_class(class))
            }
        }
    }

    /// A lambda goes with the method that it is written in.
    fn matches_method(&self, class: &str, method: &str) -> bool {
        let host = method.strip_prefix("lambda$").and_then(|rest| rest.split('$').next());
        let host = host.map(|name| if name == "new" { "<init>" } else { name });
        let dot = if class.is_empty() { "" } else { "." };
        [method].into_iter().chain(host).any(|name| self.pattern.matches(&format!("{class}{dot}{name}")))
    }

    /// A nested class goes with those around it.
    fn matches_class(&self, class: &str) -> bool {
        let ends = class.match_indices('$').map(|(end, _)| end).chain([class.len()]);
        ends.into_iter().any(|end| self.pattern.matches(&class[..end]))
    }
}

fn parts(finding: &Finding) -> Vec<Part<'_>> {
    let subject = finding.subject.as_str();
    match &finding.evidence {
        Evidence::Conflict(conflict) => {
            let is_field = matches!(conflict.variable, VariableKind::Field | VariableKind::StaticField);
            let place =
                |site: &Option<Frame>| site.as_ref().map_or("untraced code".to_owned(), Frame::to_string);
            let pairs = conflict.site_pairs.iter().map(|pair| Part {
                field: Some(subject),
                methods: pair.iter().flatten().map(method_of).collect(),
                classes: vec![if is_field { split(subject).0 } else { subject }],
                description: format!("the conflict of {} with {}", place(&pair[0]), place(&pair[1])),
            });
            pairs.collect()
        }
        Evidence::Cycle { cycle } => {
            let locks = || cycle.iter().flat_map(|step| [&step.holds, &step.wants]);
            vec![Part {
                methods: locks().filter_map(|lock| lock.stack.first()).map(method_of).collect(),
                classes: locks().map(|lock| lock.class.as_str()).collect(),
                ..Part::default()
            }]
        }
        Evidence::Interleaving(it) => {
            let mut fields: Vec<Option<&str>> = it.variables.iter().map(|name| Some(name.as_str())).collect();
            fields.extend(fields.is_empty().then_some(None));
            let methods = [subject].into_iter().chain(it.other_methods.iter().map(String::as_str));
            let each = methods.flat_map(|method| fields.iter().map(move |&field| (method, field)));
            let part = |(method, field)| Part {
                field,
                methods: vec![split(method)],
                classes: Vec::new(),
                description: field.map_or(method.to_owned(), |field| format!("{method} on {field}")),
            };
            each.map(part).collect()
        }
    }
}

fn method_of(frame: &Frame) -> (&str, &str) {
    (&frame.class, &frame.method)
}

/// A member's name as its class and the rest.
fn split(member: &str) -> (&str, &str) {
    member.rsplit_once('.').unwrap_or(("", member))
}
