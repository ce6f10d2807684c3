//! Reads guards in either form that `infer guards` writes.

use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};
use serde::Deserialize;
use unravel_types::{GUARDS_VERSION, Guards, escape_name};

use crate::encoding;
use crate::report::JSON_VERSION;

const MOST_MIB: u64 = 64;

#[derive(Deserialize)]
struct Json {
    version: u32,
    #[serde(default)]
    fields: Vec<Field>,
    #[serde(default)]
    declarations: Vec<Declaration>,
}

#[derive(Deserialize)]
struct Field {
    field: String,
    owner: String,
    #[serde(default)]
    writes_only: bool,
    writes_under: Option<String>,
}

#[derive(Deserialize)]
struct Declaration {
    declaration: String,
    owner: String,
}

pub fn read(path: &Path) -> Result<Guards> {
    let text = encoding::read_unicode(path, MOST_MIB)?;
    if !text.trim_start().starts_with('{') {
        return Guards::parse(&text).map_err(|error| anyhow!("{}, {error}", path.display()));
    }
    let json: Json =
        serde_json::from_str(&text).with_context(|| format!("cannot read {}", path.display()))?;
    ensure!(
        json.version == JSON_VERSION,
        "{} is of version {}, and this unravel reads {JSON_VERSION}",
        path.display(),
        json.version
    );
    let fields = json.fields.iter().map(|it| {
        format!(
            "field {}: {}",
            escape_name(&it.field),
            owner_text(&it.owner, it.writes_only, it.writes_under.as_deref())
        )
    });
    let others = json.declarations.iter().map(|it| format!("{}: {}", it.declaration, escape_name(&it.owner)));
    let lines: Vec<String> =
        [format!("version {GUARDS_VERSION}")].into_iter().chain(fields).chain(others).collect();
    Guards::parse(&lines.join("\n")).map_err(|error| {
        anyhow!(
            "{}, at `{}`: {}",
            path.display(),
            lines.get(error.line - 1).map_or("", String::as_str),
            error.cause
        )
    })
}

/// A field's owner as the text form has it.
pub fn owner_text(owner: &str, writes_only: bool, writes_under: Option<&str>) -> String {
    match writes_under.or(writes_only.then_some(owner)) {
        Some(lock) => format!("writes {}", escape_name(lock)),
        None => escape_name(owner),
    }
}
