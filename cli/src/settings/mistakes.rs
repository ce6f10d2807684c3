//! Puts serde's complaints about `unravel.toml` in terms of the file.

use super::Keys;
use crate::options::suggest;

pub fn explain(message: &str) -> String {
    if let Some((key, known)) = unknown_key(message) {
        // In TOML, a key belongs to the last table that was opened.
        if known.contains(&"reason") && is_top_level(key) {
            return format!("`{key}` must come before the first [[suppress]]");
        }
        return format!("there is no key `{key}`; {}", suggest(key, &known));
    }
    match message.strip_prefix("invalid type: ").and_then(|it| it.strip_suffix(", expected a sequence")) {
        Some("map") => "write [[suppress]], with two pairs of brackets; no other key is a table".to_owned(),
        Some(found) => format!("expected a list such as [\"a\", \"b\"], not the {found}"),
        None => message.to_owned(),
    }
}

/// The key, and those that could have stood there.
fn unknown_key(message: &str) -> Option<(&str, Vec<&str>)> {
    let (key, known) = message.strip_prefix("unknown field `")?.rsplit_once("`, expected")?;
    Some((key, known.split('`').skip(1).step_by(2).collect()))
}

fn is_top_level(key: &str) -> bool {
    let alone = toml::from_str::<Keys>(&format!("{key:?} = []"));
    alone.err().is_none_or(|error| unknown_key(error.message()).is_none() && !key.contains('\\'))
}
