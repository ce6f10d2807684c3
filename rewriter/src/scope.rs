//! Decides from `include` and `exclude` patterns how far each class is traced.

use std::sync::Arc;

use crate::pattern::{Pattern, any_matches};
use crate::proof::Proof;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// The program's own, with every probe.
    Traced,
    /// The program's own, with probes on its synchronisation only: without that, traced code that relies
    /// on it would seem to race.
    Excluded,
    /// The JDK's, with every probe, which record only while it works for the program.
    TracedJdk,
    /// The JDK's, with no more than the rules of its model.
    Jdk,
    /// Another tool's.
    Untouched,
}

impl Role {
    pub fn is_application(self) -> bool {
        matches!(self, Role::Traced | Role::Excluded)
    }
}

#[derive(Clone, Debug, Default)]
pub struct Scope {
    application: Vec<Pattern>,
    jdk: Vec<Pattern>,
    exclude: Vec<Pattern>,
    proof: Option<Arc<Proof>>,
}

/// Other libraries use `javax` and `com.sun` too, so those are listed package by package.
const JDK_PACKAGES: &str = "java jdk sun org.ietf.jgss org.w3c.dom org.xml.sax \
    com.sun.crypto com.sun.imageio com.sun.java com.sun.jdi com.sun.jmx com.sun.jndi com.sun.management \
    com.sun.media com.sun.net com.sun.org com.sun.proxy com.sun.rowset com.sun.security com.sun.source \
    com.sun.tools.attach com.sun.tools.javac com.sun.tools.jdi \
    javax.accessibility javax.annotation.processing javax.crypto javax.imageio javax.lang javax.management \
    javax.naming javax.net javax.print javax.rmi javax.script javax.security.auth javax.security.cert \
    javax.security.sasl javax.smartcardio javax.sound javax.sql javax.swing javax.tools \
    javax.transaction.xa javax.xml.catalog javax.xml.crypto javax.xml.datatype javax.xml.namespace \
    javax.xml.parsers javax.xml.stream javax.xml.transform javax.xml.validation javax.xml.xpath";

/// Probes would call these, or they race by design under a contract that the models state.
const NEVER_TRACED: [&str; 4] = ["java.lang.", "java.util.concurrent.", "jdk.", "sun."];
const TRACEABLE: [&str; 3] =
    ["java.lang.AbstractStringBuilder", "java.lang.StringBuffer", "java.lang.StringBuilder"];

const OTHER_TOOLS: [&str; 2] = ["org.jacoco.agent.rt.", "java.lang.Unravel"];

/// What runs and supports tests. These are excluded unless an `include` pattern lies inside them.
const TEST_FRAMEWORKS: [&str; 16] = [
    "org.junit",
    "junit",
    "org.opentest4j",
    "org.testng",
    "org.spockframework",
    "net.jqwik",
    "org.hamcrest",
    "org.assertj",
    "org.awaitility",
    "org.mockito",
    "net.bytebuddy",
    "org.objenesis",
    "org.apache.maven.surefire",
    "org.apache.maven.plugin.surefire",
    "org.gradle",
    "worker.org.gradle",
];

impl Scope {
    pub fn new(include: &[String], exclude: &[String]) -> Scope {
        let include = include.iter().map(|text| Pattern::new(text));
        let (jdk, application) = include.partition(|pattern| is_jdk_name(pattern.prefix()));
        let exclude = exclude.iter().map(|text| Pattern::new(text)).collect();
        Scope { application, jdk, exclude, proof: None }
    }

    /// Leaves out what the proof says that no finding depends on.
    pub fn with_proof(self, proof: Option<Proof>) -> Scope {
        Scope { proof: proof.map(Arc::new), ..self }
    }

    pub fn proof(&self) -> Option<&Proof> {
        self.proof.as_deref()
    }

    /// `name` is a binary name. `has_jdk_loader` says whether the boot or platform loader defines it.
    pub fn role(&self, name: &str, has_jdk_loader: bool) -> Role {
        if OTHER_TOOLS.iter().any(|prefix| name.starts_with(prefix)) {
            return Role::Untouched;
        }
        // The runtime of the Views compiler has a model, so its locks are taken at the caller's line.
        if name.starts_with("unravel.views.") {
            return Role::Jdk;
        }
        // A lambda goes with the class that it was written in.
        let name = lambda_host(name).unwrap_or(name);
        let is_excluded = any_matches(&self.exclude, name);
        if has_jdk_loader || is_jdk_name(name) {
            let is_traced = !is_excluded && any_matches(&self.jdk, name) && can_trace(name);
            if is_traced { Role::TracedJdk } else { Role::Jdk }
        } else if !is_excluded && self.includes(name) {
            Role::Traced
        } else {
            Role::Excluded
        }
    }

    fn includes(&self, name: &str) -> bool {
        if is_test_framework(name) {
            return self.application.iter().any(|it| is_test_framework(it.prefix()) && it.matches(name));
        }
        self.application.is_empty() || any_matches(&self.application, name)
    }

    pub fn reaches_jdk(&self) -> bool {
        !self.jdk.is_empty()
    }

    /// The `include` patterns that name only classes which cannot be traced.
    pub fn unreachable(&self) -> impl Iterator<Item = &str> {
        let is_in_vain = |pattern: &&Pattern| {
            !can_trace(pattern.prefix()) && !TRACEABLE.iter().any(|name| pattern.matches(name))
        };
        self.jdk.iter().filter(is_in_vain).map(Pattern::as_str)
    }
}

/// Whether a binary name lies in one of the JDK's packages, or is that of a proxy which the JDK made.
pub fn is_jdk_name(name: &str) -> bool {
    let could_be = ["java", "jdk.", "sun.", "com.sun.", "org.ietf.", "org.w3c.", "org.xml."];
    if name.starts_with("java.") {
        return true;
    }
    if could_be.iter().any(|start| name.starts_with(start)) {
        return JDK_PACKAGES.split(' ').any(|package| is_in(package, name));
    }
    let stem = name.trim_end_matches(|it: char| it.is_ascii_digit());
    stem == "$Proxy" || stem.ends_with(".$Proxy")
}

/// Whether a binary name is part of a test framework, or of a build tool's runner for one.
pub fn is_test_framework(name: &str) -> bool {
    TEST_FRAMEWORKS.iter().any(|package| is_in(package, name))
}

fn is_in(package: &str, name: &str) -> bool {
    name.strip_prefix(package).is_some_and(|rest| rest.starts_with('.'))
}

/// Older JDKs number the classes of lambdas in the order they are made.
pub(crate) fn lambda_host(name: &str) -> Option<&str> {
    let stem = name.trim_end_matches(|it: char| it.is_ascii_digit());
    stem.strip_suffix("$$Lambda$").or(name.strip_suffix("$$Lambda"))
}

fn can_trace(name: &str) -> bool {
    TRACEABLE.contains(&name) || !NEVER_TRACED.iter().any(|prefix| name.starts_with(prefix))
}

#[cfg(test)]
mod tests {
    use super::{Role, Scope};

    fn scope(include: &[&str], exclude: &[&str]) -> Scope {
        let owned = |patterns: &[&str]| patterns.iter().map(|it| it.to_string()).collect::<Vec<_>>();
        Scope::new(&owned(include), &owned(exclude))
    }

    #[test]
    fn jdk_patterns_add_and_application_patterns_narrow() {
        let adding = scope(&["java.util.Vector"], &[]);
        assert_eq!(adding.role("java.util.Vector", true), Role::TracedJdk);
        assert_eq!(adding.role("java.util.Stack", true), Role::Jdk);
        assert_eq!(adding.role("javax.servlet.Filter", false), Role::Traced);

        let narrowing = scope(&["com.acme.*"], &["*Test"]);
        assert_eq!(narrowing.role("com.acme.Cache", false), Role::Traced);
        assert_eq!(narrowing.role("com.acme.CacheTest", false), Role::Excluded);
        assert_eq!(narrowing.role("org.other.Cache", false), Role::Excluded);
    }

    #[test]
    fn a_test_framework_is_traced_only_if_it_is_named() {
        for (include, expected) in
            [(&[][..], Role::Excluded), (&["org.*"], Role::Excluded), (&["org.junit.*"], Role::Traced)]
        {
            assert_eq!(scope(include, &[]).role("org.junit.Assert", false), expected, "{include:?}");
        }
        assert_eq!(scope(&[], &[]).role("org.junitpioneer.Retry", false), Role::Traced);
    }

    #[test]
    fn a_bare_star_leaves_the_jdk_alone() {
        assert_eq!(scope(&["*"], &[]).role("java.util.Vector", true), Role::Jdk);
    }

    #[test]
    fn what_the_probes_stand_on_is_never_traced() {
        let scope = scope(&["java.lang.*", "java.lang.Thread"], &[]);
        assert_eq!(scope.role("java.lang.Thread", true), Role::Jdk);
        assert_eq!(scope.role("java.lang.StringBuffer", true), Role::TracedJdk);
        assert_eq!(scope.unreachable().collect::<Vec<_>>(), ["java.lang.Thread"]);
    }
}
