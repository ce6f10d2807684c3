//! Writes plain Java for a checked program. A view is held by a `try` with resources, so every exit releases it.

mod members;

use std::ops::Range;

use crate::javac::tree::{Kind, Node};
use crate::lower::{Attributed, Program};
use crate::policy::{Policies, Policy, Site, metadata};
use crate::splice::{Edits, Spliced};
use crate::syntax::{Acquire, Syntax};

/// The field that holds an object's locks. The runtime knows its name.
pub const HOLDER: &str = "views$";

/// Written in full, since programs have classes called `View`.
const VIEW: &str = "unravel.views.View";
const INDENT: &str = "    ";

struct Generator<'a> {
    text: &'a str,
    syntax: &'a Syntax,
    edits: Edits,
    /// How many variables it has made.
    variables: usize,
    /// Whether the file declares a variable called `java`.
    hides_java: bool,
}

/// One text for each Java file.
pub fn generate(program: &Program, attributed: &Attributed, policies: &Policies) -> Vec<Spliced> {
    let generate = |&file: &usize| {
        let (text, syntax) = (program.sources[file].text.as_str(), &program.syntax[file]);
        let unit = attributed.units.iter().find(|unit| unit.span.file == file);
        let nodes = || unit.into_iter().flat_map(Node::descendants);
        let hides_java = nodes().any(|node| match &node.kind {
            Kind::Variable { name, .. } => name == "java",
            Kind::FieldDeclaration { id, .. } => id.ends_with(".java"),
            _ => false,
        });
        let mut generator = Generator { text, syntax, edits: Edits::default(), variables: 0, hides_java };
        syntax.views.iter().for_each(|view| generator.comment_out(view.span.range()));
        for view_type in &syntax.view_types {
            generator.edits.replace(view_type.span.range(), format!("/*@{}*/", view_type.view.text));
        }
        for node in nodes() {
            let Kind::Class { name, .. } = &node.kind else { continue };
            if let Some((policy, site)) =
                policies.named(name).zip(policies.placement.sites.get(name.as_str()))
            {
                generator.class(policy, site, policies);
            }
        }
        syntax.acquires.iter().for_each(|acquire| generator.acquire(acquire));
        generator.edits.apply(text)
    };
    program.java_files.iter().map(generate).collect()
}

impl Generator<'_> {
    fn comment_out(&mut self, range: Range<usize>) {
        let (declaration, indent) = (&self.text[range.clone()], self.indent_at(range.start));
        // An escape could end the comment.
        let lines = declaration.replace('\\', "\\\\");
        let lines: Vec<&str> = lines.lines().map(|line| line.strip_prefix(&indent).unwrap_or(line)).collect();
        let end =
            if self.text[range.end..].starts_with('\n') { String::new() } else { format!("\n{indent}") };
        self.edits.replace(range, format!("// {}{end}", lines.join(&format!("\n{indent}// "))));
    }

    /// As in the paper, null stands for an object whose views exclude nothing.
    fn acquire(&mut self, acquire: &Acquire) {
        let views = acquire.targets.iter().map(|(object, view)| {
            match (&self.text[object.range()], accessor(&view.text)) {
                (this, view) if this == "this" || this.ends_with(".this") => format!("{this}.{view}"),
                (object, view) => format!("({object} == null ? {VIEW}.NONE : {object}.{view})"),
            }
        });
        let views: Vec<String> = views.collect();
        let indent = format!("\n{}{INDENT}{INDENT}", self.indent_at(acquire.span.start));
        let view = match &views[..] {
            [view] => view.clone(),
            _ => format!("{VIEW}.of({indent}{})", views.join(&format!(",{indent}"))),
        };
        let header = self.hold(&view);
        self.edits.replace(acquire.span.range(), header);
    }

    fn hold(&mut self, view: &str) -> String {
        self.variables += 1;
        format!("try (var held${} = {view}.acquire())", self.variables)
    }

    fn class(&mut self, policy: &Policy, site: &Site, policies: &Policies) {
        let span = site.node.span;
        let (outer, entries) = (self.indent_at(span.start), metadata::entries(policy, &policies.parameters));
        // No later compilation can name a class that has no name.
        if site.name.is_some() && !entries.is_empty() {
            let entries: String =
                entries.iter().map(|entry| format!("{outer}{INDENT}\"{entry}\",\n")).collect();
            let version = metadata::VERSION;
            let annotation = format!(
                "@unravel.views.Compiled(version = {version}, value = {{\n{entries}{outer}}})\n{outer}"
            );
            self.edits.insert(span.start, annotation);
        }
        for method in &site.node.children {
            if let Kind::Method { id, parameters, .. } = &method.kind
                && let Some((view, body)) = view_for_call(policy, id).zip(method.children.get(*parameters))
            {
                self.wrap(body.span.range(), &view, &self.indent_at(method.span.start));
            }
        }
        if policy.declares_views() {
            let inherited = policy.outline.superclass.as_deref().and_then(|name| policies.named(name));
            let hides_java = self.hides_java || policy.outline.fields.iter().any(|it| it.name == "java");
            self.append(site, policy.outline.is_enum(), &members::members(policy, inherited, hides_java));
        }
    }

    /// The body stays in its method, so that stack traces, reflection and overriding are as they were.
    fn wrap(&mut self, body: Range<usize>, view: &str, indent: &str) {
        let (inside, header) = (body.start + 1..body.end - 1, self.hold(view));
        let Some(last_line) = self.text[inside.clone()].rfind('\n').map(|at| inside.start + at + 1) else {
            self.edits.insert(inside.start, format!(" {header} {{"));
            return self.edits.insert(inside.end, "} ");
        };
        self.edits.insert(inside.start, format!("\n{indent}{INDENT}{header} {{"));
        for start in self.text[inside.clone()].match_indices('\n').map(|(at, _)| inside.start + at + 1) {
            let is_blank = start != last_line && self.text[start..].starts_with('\n');
            if !is_blank && !self.syntax.text_blocks.iter().any(|block| block.contains(&start)) {
                self.edits.insert(start, INDENT);
            }
        }
        self.edits.insert(inside.end, format!("}}\n{indent}"));
    }

    fn append(&mut self, site: &Site, is_enum: bool, members: &str) {
        let (at, outer) = match site.is_compact {
            true => (self.text.len(), String::new()),
            false => (site.node.span.end - 1, self.indent_at(site.node.span.end - 1)),
        };
        let indent = if site.is_compact { "" } else { INDENT };
        // An enum's constants may not have been ended.
        let lines = is_enum.then_some(";").into_iter().chain(members.lines());
        let lines = lines
            .map(|line| if line.is_empty() { "\n".to_owned() } else { format!("{outer}{indent}{line}\n") });
        self.edits.insert(at, format!("\n{}{outer}", lines.collect::<String>()));
    }

    fn indent_at(&self, offset: usize) -> String {
        let line = &self.text[self.text[..offset].rfind('\n').map_or(0, |at| at + 1)..];
        line.chars().take_while(|&c| c == ' ' || c == '\t').collect()
    }
}

fn accessor(view: &str) -> String {
    format!("view${view}()")
}

/// What a preferred method acquires. That is nothing if the caller holds some other view that lists the method.
fn view_for_call(policy: &Policy, method: &str) -> Option<String> {
    let preferred = &policy.preferred(method)?.name;
    let others = policy.views_with(method).filter(|view| view.name != *preferred);
    let tests: Vec<String> = others.map(|view| format!("{}.isHeld()", accessor(&view.name))).collect();
    let view = accessor(preferred);
    Some(if tests.is_empty() { view } else { format!("({} ? {VIEW}.NONE : {view})", tests.join(" || ")) })
}
