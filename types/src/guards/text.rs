//! The lines of a guards file.

use std::fmt;

use rustc_hash::FxHashMap;

use super::{Declaration, Guards, Owner, Target};

pub const GUARDS_VERSION: u32 = 1;

#[derive(Debug, PartialEq, thiserror::Error)]
#[error("line {line}: {cause}")]
pub struct GuardsError {
    pub line: usize,
    pub cause: String,
}

impl Guards {
    pub fn parse(text: &str) -> Result<Guards, GuardsError> {
        let contents = text.lines().map(|line| line.split('#').next().unwrap_or_default().trim());
        let mut lines = (1..).zip(contents).filter(|(_, content)| !content.is_empty());
        let (line, first) = lines.next().unwrap_or((1, ""));
        match first.strip_prefix("version").map(|number| number.trim().parse()) {
            Some(Ok(GUARDS_VERSION)) => {}
            Some(Ok(other)) => {
                let cause =
                    format!("it is of version {other}, and this unravel reads version {GUARDS_VERSION}");
                return Err(GuardsError { line, cause });
            }
            _ => {
                return Err(GuardsError {
                    line,
                    cause: format!("a guards file begins with `version {GUARDS_VERSION}`"),
                });
            }
        }
        let (mut guards, mut seen) = (Guards::default(), FxHashMap::default());
        for (line, content) in lines {
            let declaration = declaration(content).map_err(|cause| GuardsError { line, cause })?;
            if let Some(first) = seen.insert(declaration.target.clone(), line) {
                return Err(GuardsError {
                    line,
                    cause: format!("{} already has an owner, in line {first}", declaration.target),
                });
            }
            guards.declarations.push(declaration);
        }
        Ok(guards)
    }
}

fn declaration(line: &str) -> Result<Declaration, String> {
    let form = || {
        "write `field CLASS.NAME: OWNER`, `parameter CLASS.METHOD(TYPES) NUMBER: OWNER`, \
         or `receiver` or `result` and then `CLASS.METHOD(TYPES): OWNER`"
            .to_owned()
    };
    let (target, owner) = line.split_once(':').ok_or_else(form)?;
    let (kind, name) = target.split_once(char::is_whitespace).ok_or_else(form)?;
    let name: String = name.split_whitespace().collect();
    let target = match (kind, name.rsplit_once(')').map(|it| it.1)) {
        ("field", None) if name.contains('.') => Target::Field(unescape(&name)),
        ("receiver", Some("")) => Target::Receiver(unescape(&name)),
        ("result", Some("")) => Target::Result(unescape(&name)),
        ("parameter", Some(number)) => Target::Parameter(
            unescape(&name[..name.len() - number.len()]),
            number.parse().map_err(|_| form())?,
        ),
        _ => return Err(form()),
    };
    let mut owner = owner.trim().parse()?;
    if let (Target::Field(_), Owner::Lock { expression, .. }) = (&target, &mut owner)
        && expression == "this"
    {
        *expression = "self".to_owned();
    }
    Ok(Declaration { target, owner })
}

impl fmt::Display for Target {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Target::Field(name) => write!(out, "field {}", escape_name(name)),
            Target::Receiver(method) => write!(out, "receiver {}", escape_name(method)),
            Target::Parameter(method, number) => write!(out, "parameter {} {number}", escape_name(method)),
            Target::Result(method) => write!(out, "result {}", escape_name(method)),
        }
    }
}

/// A class file's names can have characters that mean something in a guards file. They become `\uXXXX`.
pub fn escape_name(name: &str) -> String {
    let escape = |c: char| match c.is_whitespace() || c.is_control() || "#:\\".contains(c) {
        true => format!("\\u{:04x}", u32::from(c)),
        false => c.to_string(),
    };
    name.chars().map(escape).collect()
}

pub fn unescape(name: &str) -> String {
    let mut parts = name.split("\\u");
    let first = parts.next().unwrap_or_default().to_owned();
    parts.fold(first, |text, part| {
        match part.get(..4).and_then(|digits| char::from_u32(u32::from_str_radix(digits, 16).ok()?)) {
            Some(c) => format!("{text}{c}{}", &part[4..]),
            None => format!("{text}\\u{part}"),
        }
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_written_reads_back() {
        let odd = "a b.C#d:\\u0041".to_owned();
        let targets = [
            Target::Field(odd.clone()),
            Target::Parameter(format!("{odd}(int,a.B[])"), 1),
            Target::Result("A.b()".into()),
        ];
        for (target, owner) in targets.into_iter().zip(["writes this.lock", "thisOwner", "A$B.class"]) {
            let declaration = Declaration { target, owner: owner.parse().unwrap() };
            let text =
                format!("# about\nversion 1\n\n{}: {}  # note\n", declaration.target, declaration.owner);
            assert_eq!(Guards::parse(&text).unwrap().declarations, [declaration]);
        }
    }

    #[test]
    fn a_mistake_names_its_line() {
        for (text, line, words) in [
            ("", 1, "begins with"),
            ("\nversion 2", 2, "version 2"),
            ("version 1\nfield A.x self", 2, "write `field"),
            ("version 1\nfield A.x: readOnly", 2, "not an owner"),
            ("version 1\nfield A.x: writes none", 2, "not an owner"),
            ("version 1\nparameter A.f(int): self", 2, "NUMBER"),
            ("version 1\nfield A.x: self\nfield A.x: none", 3, "in line 2"),
        ] {
            let error = Guards::parse(text).unwrap_err();
            assert!(error.line == line && error.cause.contains(words), "{text:?}: {error}");
        }
    }
}
