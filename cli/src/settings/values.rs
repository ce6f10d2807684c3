//! The values in `unravel.toml` that are strings with a meaning. A bad one is an error at its own line.

use encoding_rs::Encoding;
use serde::de::Error;
use serde::{Deserialize, Deserializer};
use unravel_analyzer::{PassName, Rule};
use unravel_trace_format::Detail;
use unravel_trace_format::limits::parse_max_size;

use crate::encoding;
use crate::options::{Failing, rule_named, suggest};

#[derive(Clone, Copy)]
pub struct Parsed<T>(pub T);

#[derive(Clone, Copy)]
pub struct Bytes(pub u64);

pub struct ClassPattern(pub String);

trait Value: Sized {
    fn parse(text: &str) -> Result<Self, String>;
}

impl<'de, T: Value> Deserialize<'de> for Parsed<T> {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        T::parse(&String::deserialize(from)?).map(Parsed).map_err(Error::custom)
    }
}

impl Value for ClassPattern {
    fn parse(text: &str) -> Result<Self, String> {
        if text.is_empty() || text.contains('/') {
            return Err(format!("`{text}` is no class name; write one like com.acme.*"));
        }
        Ok(ClassPattern(text.to_owned()))
    }
}

impl Value for Bytes {
    fn parse(text: &str) -> Result<Self, String> {
        Ok(Bytes(parse_max_size(text)?))
    }
}

impl Value for Detail {
    fn parse(text: &str) -> Result<Self, String> {
        text.parse()
    }
}

impl Value for PassName {
    fn parse(text: &str) -> Result<Self, String> {
        let names = PassName::ALL.map(PassName::name);
        text.parse().map_err(|_| format!("there is no pass `{text}`; {}", suggest(text, &names)))
    }
}

impl Value for Rule {
    fn parse(text: &str) -> Result<Self, String> {
        rule_named(text)
    }
}

impl Value for Failing {
    fn parse(text: &str) -> Result<Self, String> {
        text.parse()
    }
}

impl Value for &'static Encoding {
    fn parse(text: &str) -> Result<Self, String> {
        encoding::named(text)
    }
}
