//! The text after `=` in `-agentpath:libtrace.so=…`.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;

use unravel_trace_format::Detail;
use unravel_trace_format::limits::parse_max_size;

const USAGE: &str = "The agent's options, separated by commas, are:
  out=DIR             where the trace goes (default: unravel-traces)
  detail=folded|full  how much is kept (default: folded)
  include=PATTERN     classes to trace, such as com.acme.* (may be repeated)
  exclude=PATTERN     classes not to trace (may be repeated)
  max-size=N[k|m|g]   the size at which recording stops (default: 4g)
  models=FILE         your own synchronisation (may be repeated)
  proof=FILE          leave out what `unravel verify` has proved
  build-tools         record this JVM even if it is Maven's or Gradle's own
In a value, write a comma as %2C and a percent sign as %25.";

#[derive(Debug, PartialEq)]
pub struct Options {
    pub out: PathBuf,
    pub detail: Detail,
    pub include: Vec<String>,
    pub exclude: Vec<String>,
    pub max_size: u64,
    pub models: Vec<PathBuf>,
    pub proof: Option<PathBuf>,
    pub build_tools: bool,
}

impl Options {
    pub fn parse(text: &[u8]) -> Result<Options, String> {
        let mut options = Options {
            out: "unravel-traces".into(),
            detail: Detail::Folded,
            include: Vec::new(),
            exclude: Vec::new(),
            max_size: 4 << 30,
            models: Vec::new(),
            proof: None,
            build_tools: false,
        };
        for option in text.split(|&byte| byte == b',').filter(|option| !option.is_empty()) {
            let shown = String::from_utf8_lossy(option);
            options.set(option).map_err(|cause| format!("bad agent option {shown:?}: {cause}.\n{USAGE}"))?;
        }
        Ok(options)
    }

    fn set(&mut self, option: &[u8]) -> Result<(), String> {
        let mut parts = option.splitn(2, |&byte| byte == b'=');
        let name = parts.next().unwrap_or_default();
        let value: Vec<u8> = percent_encoding::percent_decode(parts.next().unwrap_or_default()).collect();
        let text = String::from_utf8_lossy(&value).into_owned();
        let is_empty = value.is_empty();
        match name {
            b"out" | b"detail" | b"include" | b"exclude" | b"max-size" | b"models" | b"proof" if is_empty => {
                return Err("it needs a value".to_owned());
            }
            b"include" | b"exclude" if text.contains('/') => {
                return Err("write class names with dots".to_owned());
            }
            b"out" => self.out = OsString::from_vec(value).into(),
            b"detail" => self.detail = text.parse()?,
            b"include" => self.include.push(text),
            b"exclude" => self.exclude.push(text),
            b"max-size" => self.max_size = parse_max_size(&text)?,
            b"models" => self.models.push(OsString::from_vec(value).into()),
            b"proof" => self.proof = Some(OsString::from_vec(value).into()),
            b"build-tools" if is_empty => self.build_tools = true,
            b"build-tools" => return Err("it takes no value".to_owned()),
            _ => return Err("there is no such option".to_owned()),
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_are_unescaped_and_lists_accumulate() {
        let options =
            Options::parse(b"out=a%2Cb%20c,detail=full,include=x.*,include=y.Z,max-size=2M,").unwrap();
        assert_eq!(options.out, PathBuf::from("a,b c"));
        assert_eq!(options.detail, Detail::Full);
        assert_eq!(options.include, ["x.*", "y.Z"]);
        assert_eq!(options.max_size, 2 << 20);
    }

    #[test]
    fn a_bad_option_is_named_with_the_good_ones() {
        for bad in ["outt=x", "out", "detail=most", "max-size=1", "max-size=99999999999g", "include=a/b"] {
            let message = Options::parse(bad.as_bytes()).unwrap_err();
            assert!(message.contains(bad) && message.contains("detail=folded|full"), "{message}");
        }
    }
}
