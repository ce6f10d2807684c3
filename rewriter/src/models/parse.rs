//! Reads the text of a models file.

use super::words::{blank_rule, choose, method_patterns, with_action};
use super::{
    Action, Base, Condition, FieldRole, Inner, Models, Moment, Operand, Rule, RuleId, Section, SectionKind,
    Use,
};
use crate::Pattern;

/// The version of the language, which a file may state in a `version` line.
const VERSION: &str = "1";

pub const MAX_FILE_BYTES: usize = 1 << 20;

/// The caller adds the file's name.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("line {line}: {message}")]
pub struct ModelError {
    pub line: usize,
    pub message: String,
}

pub fn decode(file: &[u8]) -> Result<String, ModelError> {
    let error = |message: &str| ModelError { line: 1, message: message.to_owned() };
    if file.len() > MAX_FILE_BYTES {
        return Err(error("a models file may have at most 1 MiB"));
    }
    // Only comments can hold anything but names, so bytes of a legacy code page do no harm there.
    let (text, ..) = encoding_rs::UTF_8.decode(file);
    if text.contains('\0') {
        return Err(error("this is not text; save the file as UTF-8, or as UTF-16 with a byte-order mark"));
    }
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}

impl Models {
    pub(super) fn read(&mut self, text: &str) -> Result<(), ModelError> {
        let mut checksum = crc32fast::Hasher::new_with_initial(self.checksum);
        checksum.update(text.as_bytes());
        self.checksum = checksum.finalize();

        let mut reader = Reader { first_section: self.sections.len(), models: self, package: String::new() };
        let mut statement = String::new();
        for (line, text) in (1..).zip(text.lines().chain([""])) {
            let text = text.split('#').next().unwrap_or_default().trim();
            statement.extend([text.trim_end_matches('\\'), " "]);
            if !text.ends_with('\\') {
                reader
                    .statement(&std::mem::take(&mut statement))
                    .map_err(|message| ModelError { line, message })?;
            }
        }
        Ok(())
    }
}

struct Reader<'m> {
    models: &'m mut Models,
    first_section: usize,
    package: String,
}

impl Reader<'_> {
    fn statement(&mut self, text: &str) -> Result<(), String> {
        if text.contains('\u{FFFD}') {
            return Err("a name is not valid UTF-8; save the file as UTF-8".to_owned());
        }
        let (head, actions) = text.split_once(':').unwrap_or((text, ""));
        let words: Vec<&str> = head.split_whitespace().collect();
        let Some((&keyword, rest)) = words.split_first() else { return Ok(()) };
        let patterns = || rest.iter().map(|word| Pattern::new(&self.qualified(word))).collect::<Vec<_>>();
        match (keyword, rest) {
            ("version", [VERSION]) => {}
            ("version", _) => {
                return Err(format!("this unravel reads version {VERSION} of the models language"));
            }
            ("package", [name]) => self.package = (*name).to_owned(),
            ("class", _) => self.section(SectionKind::Class, rest)?,
            ("calls", _) => self.section(SectionKind::Calls, rest)?,
            ("unsafe", _) => self.section(SectionKind::Unsafe, rest)?,
            ("receivers", _) => self.models.receivers.extend(patterns()),
            ("pure", _) => self.models.pure.extend(patterns()),
            ("borrows", _) => self.models.borrowing.extend(patterns()),
            ("before", _) => self.rules(Moment::Before, rest, actions)?,
            ("after", _) => self.rules(Moment::After, rest, actions)?,
            ("leaving", _) => self.rules(Moment::Leaving, rest, actions)?,
            ("monitors", []) => self.monitors(Action::Enter)?,
            ("monitors", ["quietly"]) => self.monitors(Action::QuietEnter)?,
            ("monitors", ["changing", names @ ..]) => self.guarded_contents(names)?,
            ("owns", [field]) => self.field(FieldRole::OwnedPart, field)?,
            ("views", [field]) => self.field(FieldRole::Viewed, field)?,
            ("writes", [names @ .., "if", field]) => {
                self.field(FieldRole::WriteSwitch, field)?;
                self.uses(names, Use::WritesIfSwitched)?;
            }
            ("writes", names) => self.uses(names, Use::Writes)?,
            ("reads", names) => self.uses(names, Use::Reads)?,
            ("ignores", names) => self.uses(names, Use::Ignores)?,
            ("like", [class]) => self.copy_uses(class)?,
            _ => {
                return Err(format!(
                    "cannot read {:?}; a line is one of: version N, package NAME, class NAMES, calls NAMES, \
                     unsafe NAMES, receivers NAMES, pure METHODS, borrows METHODS, before|after|leaving METHODS: \
                     ACTIONS, monitors [quietly], owns FIELD, views FIELD, writes|reads|ignores METHODS, like CLASS",
                    text.trim()
                ));
            }
        }
        Ok(())
    }

    /// A name that begins with a dot lies in the package last named.
    fn qualified(&self, name: &str) -> String {
        if name.starts_with('.') { format!("{}{name}", self.package) } else { name.to_owned() }
    }

    fn section(&mut self, kind: SectionKind, words: &[&str]) -> Result<(), String> {
        let (classes, guard) = match words {
            [classes @ .., "always"] => (classes, None),
            [classes @ .., "of", path] => (classes, Some(path.split('.').map(str::to_owned).collect())),
            classes => (classes, (kind == SectionKind::Class).then(Vec::new)),
        };
        if classes.is_empty() {
            return Err("name at least one class".to_owned());
        }
        let index = self.models.sections.len();
        for class in classes.iter().map(|class| self.qualified(class)).collect::<Vec<_>>() {
            if class.contains(['/', ',']) {
                return Err(format!(
                    "{class:?} is not a class name; write names like com.acme.Outer$Inner, with spaces between"
                ));
            } else if class.contains('*') {
                self.models.by_pattern[kind as usize].push((Pattern::new(&class), index));
            } else {
                self.models.by_class.entry(class).or_default().push(index);
            }
        }
        self.models.sections.push(Section {
            kind,
            guard,
            rules: Vec::new(),
            uses: Vec::new(),
            fields: Default::default(),
        });
        Ok(())
    }

    fn current(&mut self, kinds: &[SectionKind]) -> Result<&mut Section, String> {
        let section =
            self.models.sections[self.first_section..].last_mut().filter(|it| kinds.contains(&it.kind));
        let names = kinds.iter().map(|kind| format!("`{kind:?}`").to_lowercase());
        section.ok_or_else(|| {
            format!("this line belongs under a {} line", names.collect::<Vec<_>>().join(" or "))
        })
    }

    fn field(&mut self, role: FieldRole, name: &str) -> Result<(), String> {
        self.current(&[SectionKind::Class, SectionKind::Unsafe])?.fields[role as usize] =
            Some(name.to_owned());
        Ok(())
    }

    fn uses(&mut self, names: &[&str], what: Use) -> Result<(), String> {
        self.current(&[SectionKind::Unsafe])?
            .uses
            .extend(names.iter().map(|name| (Pattern::new(name), what)));
        Ok(())
    }

    fn copy_uses(&mut self, class: &str) -> Result<(), String> {
        let class = self.qualified(class);
        let family =
            self.models.family(&class).ok_or_else(|| format!("no earlier `unsafe` line names {class}"))?;
        let uses = self.models.sections[family].uses.clone();
        self.current(&[SectionKind::Unsafe])?.uses.extend(uses);
        Ok(())
    }

    fn monitors(&mut self, enter: Action) -> Result<(), String> {
        self.current(&[SectionKind::Class])?;
        let points = [
            (Moment::Before, Inner::None, enter, Base::This),
            (Moment::Leaving, Inner::None, Action::Exit, Base::This),
            (Moment::After, Inner::Locking, enter, Base::Target),
            (Moment::After, Inner::Unlocking, Action::Exit, Base::Target),
        ];
        points.into_iter().try_for_each(|(moment, inner, action, base)| {
            let subject = Operand { base, path: Vec::new() };
            let rule = blank_rule(moment, &["*"], inner)?;
            self.add(Rule { action, subject, is_about_monitors: true, ..rule })
        })
    }

    /// Whoever takes the monitor reads the object, and in these methods writes it too.
    fn guarded_contents(&mut self, mutators: &[&str]) -> Result<(), String> {
        self.current(&[SectionKind::Class])?;
        for (action, methods) in [(Action::Inspect, &["*"][..]), (Action::Change, mutators)] {
            for (moment, inner, base) in
                [(Moment::Before, Inner::None, Base::This), (Moment::After, Inner::Locking, Base::Target)]
            {
                let subject = Operand { base, path: Vec::new() };
                self.add(Rule {
                    action,
                    subject,
                    is_about_monitors: true,
                    ..blank_rule(moment, methods, inner)?
                })?;
            }
        }
        Ok(())
    }

    fn rules(&mut self, moment: Moment, head: &[&str], actions: &str) -> Result<(), String> {
        let (head, condition) = match head {
            [head @ .., "if", word] => {
                let conditions =
                    [("true", Condition::True), ("false", Condition::False), ("known", Condition::Known)];
                (head, choose(&conditions, word, "a condition")?)
            }
            head => (head, Condition::Always),
        };
        let split = head.iter().position(|word| matches!(*word, "calling" | "reading" | "writing"));
        let (methods, inner) = head.split_at(split.unwrap_or(head.len()));
        let inner = match inner.split_first() {
            None => Inner::None,
            Some((&"calling", names)) => Inner::Calling(method_patterns(names)?),
            Some((&"reading", names)) => Inner::Reading(method_patterns(names)?),
            Some((_, names)) => Inner::Writing(method_patterns(names)?),
        };
        let section = self.current(&[SectionKind::Class, SectionKind::Calls])?;
        let is_call = section.kind == SectionKind::Calls;
        if is_call && split.is_some() || moment == Moment::Leaving && (is_call || split.is_some()) {
            return Err(
                "`leaving`, `calling`, `reading` and `writing` are for a class's own methods, one at a time"
                    .to_owned(),
            );
        }
        let template =
            Rule { condition, guard: section.guard.clone(), ..blank_rule(moment, methods, inner)? };
        actions.split(',').try_for_each(|text| {
            let rule = with_action(template.clone(), text)?;
            let has_target = is_call || split.is_some();
            match [rule.subject.base, rule.other.base] {
                _ if rule.names_result() && moment != Moment::After => {
                    Err("only an `after` rule has a result".to_owned())
                }
                bases if is_call && bases.contains(&Base::This) => {
                    Err("under `calls`, the receiver is `target`".to_owned())
                }
                bases if !has_target && bases.contains(&Base::Target) => {
                    Err("under `class`, the receiver is `this`".to_owned())
                }
                _ => self.add(rule),
            }
        })
    }

    fn add(&mut self, rule: Rule) -> Result<(), String> {
        let id = i16::try_from(self.models.rules.len())
            .map_err(|_| format!("there may be at most {} rules", i16::MAX))?;
        self.models.rules.push(rule);
        self.current(&[SectionKind::Class, SectionKind::Calls])?.rules.push(RuleId(id));
        Ok(())
    }
}
