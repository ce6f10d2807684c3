//! `unravel.toml`. Its keys are the options' names. `docs/settings.md` is the manual.

mod mistakes;
mod values;

use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow, ensure};
use encoding_rs::Encoding;
use serde::Deserialize;
use serde::de::IgnoredAny;
use toml::Spanned;
use unravel_analyzer::{PassName, Rule};
use unravel_trace_format::Detail;

use self::values::{Bytes, ClassPattern, Parsed};
use crate::encoding;
use crate::gate::{Suppression, Target};
use crate::options::{AgentOptions, AnalysisOptions, Failing, Probing, SettingsChoice};
use crate::project::Project;

const NAME: &str = "unravel.toml";
const VERSION: u32 = 1;
const MOST_MIB: u64 = 1;

#[derive(Default)]
pub struct Settings {
    keys: Keys,
    /// The file's, which its paths start from.
    directory: PathBuf,
    pub suppressions: Vec<Suppression>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
struct Keys {
    /// It is checked before the other keys are read.
    version: IgnoredAny,
    include: Vec<Parsed<ClassPattern>>,
    exclude: Vec<Parsed<ClassPattern>>,
    models: Vec<PathBuf>,
    detail: Option<Parsed<Detail>>,
    max_size: Option<Parsed<Bytes>>,
    build_tools: bool,
    pass: Vec<Parsed<PassName>>,
    atomic: Vec<String>,
    not_atomic: Vec<String>,
    source: Vec<PathBuf>,
    source_encoding: Option<Parsed<&'static Encoding>>,
    fail_on: Option<Vec<Parsed<Failing>>>,
    allow_benign: bool,
    baseline: Option<PathBuf>,
    suppress: Vec<Spanned<SuppressKeys>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct SuppressKeys {
    field: Option<String>,
    method: Option<String>,
    class: Option<String>,
    fingerprint: Option<String>,
    rule: Option<Parsed<Rule>>,
    #[serde(default)]
    reason: String,
}

/// A later version may have keys that this one would take for mistakes.
#[derive(Deserialize)]
struct Versioned {
    version: Option<u32>,
}

impl Settings {
    pub fn load(choice: &SettingsChoice) -> Result<Settings> {
        let path = match &choice.config {
            _ if choice.no_config => None,
            Some(path) => Some(path.clone()),
            None => Project::here()?.nearest(NAME),
        };
        path.map_or(Ok(Settings::default()), |path| Settings::read(&path))
    }

    fn read(path: &Path) -> Result<Settings> {
        let text = encoding::read_unicode(path, MOST_MIB)?;
        let place = |offset: usize| {
            let line = text.bytes().take(offset).filter(|&byte| byte == b'\n').count() + 1;
            format!("{}, line {line}", path.display())
        };
        let explain = |error: toml::de::Error| {
            let offset = error.span().map_or(0, |span| span.start);
            anyhow!("{}: {}", place(offset), mistakes::explain(error.message()))
        };
        let version = toml::from_str::<Versioned>(&text).map_err(explain)?.version.unwrap_or(VERSION);
        ensure!(
            version == VERSION,
            "{} is of version {version}, and this unravel reads {VERSION}",
            path.display()
        );
        let mut keys: Keys = toml::from_str(&text).map_err(explain)?;
        let suppressions = keys.suppress.drain(..).map(|table| {
            let place = place(table.span().start);
            table.into_inner().check(place)
        });
        let suppressions = suppressions.collect::<Result<_>>()?;
        Ok(Settings { keys, suppressions, directory: path.parent().unwrap_or(path).to_owned() })
    }

    /// Lists of patterns and paths add up. For the rest, the command line wins.
    pub fn complete_probing(&self, probing: &mut Probing) {
        let keys = &self.keys;
        probing.detail = probing.detail.or(keys.detail.map(|it| it.0));
        probing.include.extend(keys.include.iter().map(|Parsed(it)| it.0.clone()));
        probing.exclude.extend(keys.exclude.iter().map(|Parsed(it)| it.0.clone()));
        probing.models.splice(..0, keys.models.iter().map(|path| self.directory.join(path)));
    }

    pub fn complete_agent(&self, agent: &mut AgentOptions) {
        self.complete_probing(&mut agent.probing);
        agent.max_size = agent.max_size.or(self.keys.max_size.map(|Parsed(it)| it.0));
        agent.build_tools |= self.keys.build_tools;
    }

    pub fn complete_expectations(&self, atomic: &mut Vec<String>, not_atomic: &mut Vec<String>) {
        atomic.extend_from_slice(&self.keys.atomic);
        not_atomic.extend_from_slice(&self.keys.not_atomic);
    }

    pub fn complete_analysis(&self, options: &mut AnalysisOptions) {
        let AnalysisOptions { passes, atomic, not_atomic, report, gate } = options;
        let keys = &self.keys;
        if passes.is_empty() {
            passes.extend(keys.pass.iter().map(|it| it.0));
        }
        self.complete_expectations(atomic, not_atomic);
        report.sources.extend(keys.source.iter().map(|path| self.directory.join(path)));
        report.source_encoding = report.source_encoding.or(keys.source_encoding.map(|it| it.0));
        let fail_on = || Some(keys.fail_on.as_ref()?.iter().map(|it| it.0).collect());
        gate.fail_on = gate.fail_on.take().or_else(fail_on);
        gate.allow_benign |= keys.allow_benign;
        gate.baseline = gate.baseline.take().or_else(|| Some(self.directory.join(keys.baseline.as_ref()?)));
    }
}

impl SuppressKeys {
    fn check(self, place: String) -> Result<Suppression> {
        let targets = [
            (Target::Field, self.field),
            (Target::Method, self.method),
            (Target::Class, self.class),
            (Target::Fingerprint, self.fingerprint),
        ];
        let given: Vec<_> = targets.into_iter().filter_map(|(target, name)| Some((target, name?))).collect();
        let [(target, name)] = &given[..] else {
            return Err(anyhow!(
                "{place}: a suppression needs just one of field, method, class and fingerprint"
            ));
        };
        ensure!(
            !self.reason.trim().is_empty(),
            "{place}: a suppression needs a reason, as in reason = \"…\""
        );
        Ok(Suppression::new(*target, name, self.rule.map(|it| it.0), self.reason, place))
    }
}
