//! Two views exclude each other exactly when they are incompatible: random policies, compiled and tried in a JVM.

use std::fmt::Write;

use fastrand::Rng;

use crate::{Project, fixture};

const HIERARCHIES: usize = 40;
const FIELDS: usize = 3;

/// For each object and each two views, holds both and lets another thread try every view.
const DRIVER: &str = r#"
public class Driver {
    static void probe(Object object, int views) {
        for (int one = 0; one < views; one++) {
            for (int other = one; other < views; other++) {
                try (var outer = Probe.view(object, "v" + one).acquire(); var inner = Probe.view(object, "v" + other).acquire()) {
                    System.out.print(object.getClass().getName() + " v" + one + " v" + other + " exclude");
                    for (int wanted = 0; wanted < views; wanted++) {
                        if (!Probe.isFree(object, "v" + wanted)) System.out.print(" v" + wanted);
                    }
                    System.out.println();
                }
            }
        }
    }

    public static void main(String[] args) {
        PROBES
    }
}
"#;

#[derive(Clone)]
struct View {
    /// None leaves them to be inferred.
    incompatible: Option<Vec<usize>>,
    /// For each field: none, readonly or readwrite.
    access: [usize; FIELDS],
}

impl View {
    fn random(random: &mut Rng, views: usize) -> View {
        let density = random.f32();
        let incompatible = (random.usize(..4) > 0)
            .then(|| (0..views).filter(|_| random.f32() < density * density).collect());
        View { incompatible, access: [(); FIELDS].map(|()| [0, 0, 1, 2][random.usize(..4)]) }
    }

    fn names(&self, place: usize, other: &View) -> bool {
        let conflicts = self.access.iter().zip(other.access).any(|(&own, theirs)| own + theirs > 2);
        self.incompatible.as_ref().map_or(conflicts, |names| names.contains(&place))
    }

    fn declaration(&self, place: usize) -> String {
        let names = |names: &Vec<usize>| Vec::from_iter(names.iter().map(|it| format!("v{it}"))).join(", ");
        let incompatible = self.incompatible.as_ref().map(|it| format!("incompatible {};", names(it)));
        let field = |(field, &access): (usize, &usize)| {
            format!(" f{field}: {};", ["none", "readonly", "readwrite"][access])
        };
        let fields: String = self.access.iter().enumerate().map(field).collect();
        format!("    view v{place} {{ {}{fields} }}\n", incompatible.unwrap_or_default())
    }
}

/// What the driver should print, straight from the definitions.
fn expected(class: &str, views: &[View]) -> String {
    let are_incompatible = |one: usize, other: usize| {
        views[one].names(other, &views[other]) || views[other].names(one, &views[one])
    };
    let mut out = String::new();
    for (one, other) in (0..views.len()).flat_map(|one| (one..views.len()).map(move |other| (one, other))) {
        let excluded =
            (0..views.len()).filter(|&it| are_incompatible(one, it) || are_incompatible(other, it));
        let excluded: String = excluded.map(|it| format!(" v{it}")).collect();
        writeln!(out, "{class} v{one} v{other} exclude{excluded}").unwrap();
    }
    out
}

#[test]
fn views_exclude_each_other_exactly_when_they_are_incompatible() {
    let mut random = Rng::with_seed(9);
    let (mut classes, mut probes, mut wanted) = (String::new(), String::new(), String::new());
    for number in 0..HIERARCHIES {
        // The subclass adds views, which may be incompatible with the inherited ones.
        let mut views: Vec<View> = Vec::new();
        let (parent, child) = (format!("Parent{number}"), format!("Child{number}"));
        let headers = [format!("{parent} {{ int f0, f1, f2;"), format!("{child} extends {parent} {{")];
        for ((class, header), most) in [&parent, &child].into_iter().zip(headers).zip([6, 2]) {
            let total = views.len() + random.usize(1..=most);
            writeln!(classes, "@SuppressWarnings(\"views\") class {header}").unwrap();
            for place in views.len()..total {
                views.push(View::random(&mut random, total));
                classes += &views[place].declaration(place);
            }
            classes += "}\n";
            writeln!(probes, "probe(new {class}(), {total});").unwrap();
            wanted += &expected(class, &views);
        }
    }
    let project = Project::of([fixture("programs/Probe.java")]);
    project.write("Driver.java", DRIVER.replace("PROBES", &probes) + &classes);
    project.run_cleanly("unravel views build . -d classes --emit-java generated");
    let generated = project.read("generated/Driver.java");
    for kind in ["a mutex", "a read-write lock", "a group lock"] {
        assert!(generated.matches(kind).count() >= 10, "too few of the policies need {kind}");
    }
    let found = project.run_cleanly("java -cp classes Driver");
    assert_eq!(found.lines().zip(wanted.lines()).find(|(found, wanted)| found != wanted), None);
    assert_eq!(found.len(), wanted.len());
}
