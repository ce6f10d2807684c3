use super::{Syntax, is_plain_java};
use crate::diagnostic::Diagnostics;

fn parse(text: &str) -> Syntax {
    let mut diagnostics = Diagnostics::default();
    let syntax = Syntax::of_java(text, 0, &mut diagnostics);
    assert_eq!(diagnostics.sorted(), []);
    syntax
}

#[test]
fn java_that_looks_like_views_is_left_alone() {
    let cases = [
        "class view { view view; view acquire(view view) { acquire(view); return view; } }",
        "class acquire { acquire(String @A [] a, String @A ... b) { new acquire(a) { }; } }",
        "record R(int x) { @view R { } @a.view R { } }",
        "sealed interface S permits @A view { } non-sealed @A class view implements @A S { }",
        "class C { @A @B Foo f; @a.A @B Foo g; public @A Foo h; @A(1) @B Foo i; java.util.@A List j; }",
        "class C { <T> @A T f() { } @Override <T extends List<T>> @A T g() { } public <T> @A C() { } }",
        "class C { int f() @A [] { } int @A [] @B [] g; String@A[] h; String @A @B [] i; String @A(1) [] j; }",
        "class C { void f() throws @A E, @B F { x = (@A @B T) y; r = () -> @A T::new; z = new <T> @A U(); } }",
        "class C { void f() { if (o instanceof @A T t) switch (o) { case @A T u -> { yield @A T::new; } } } }",
        "// view a { }\n/* ; view a { } */ class C { String s = \"; view a { } acquire (a@b) {\"; char c = '\"'; }",
        "class C { String s = \"\"\"\n ; view a { \\\"\"\" T@v x \"\" \n\"\"\"; String t = \"\\\\\"; }",
        r#"class C { String s = \u0022; view a { }\uuu0022; /\u002a ; view b { } *\u002f char c = '\u005c''; }"#,
        r"// \\u000a ; view a { }",
    ];
    for case in cases {
        assert!(is_plain_java(case), "{case}");
    }
}

#[test]
fn escapes_spell_the_new_constructs_too() {
    let syntax = parse(r"class C { // \u000a \u0076iew caf\u00e9\ud835\udc9c { } void f(C\u0040v c) { } }");
    assert_eq!((&*syntax.views[0].name.text, &*syntax.view_types[0].view.text), ("café𝒜", "v"));
}

#[test]
fn a_method_is_named_by_its_types_or_by_its_whole_parameters() {
    let syntax = parse(
        "view v { incompatible: none f(final @A(x = 1) Map<K, List<V>>.Entry<K> e, short data[], int[], a.B@w b, T... c); }",
    );
    assert_eq!(syntax.views[0].methods[0].parameters, ["Map.Entry", "short[]", "int[]", "a.B", "T[]"]);
    assert_eq!((syntax.views[0].fields.len(), syntax.views[0].incompatible.is_none()), (1, true));
}

#[test]
fn no_mangled_source_makes_it_panic_or_loop() {
    let words: Vec<&str> =
        r#"view acquire class version incompatible readonly preferred a é . , : ; @ ( ) { } < > [ ] ... " """ ' /* \ \u \ud800"#
            .split(' ')
            .collect();
    let mut random = fastrand::Rng::with_seed(9);
    let mut rejected = 0;
    for _ in 0..20_000 {
        let start = ["", "view a {", "view a { a (", "acquire (", "class a { view a {"][random.usize(..5)];
        let text = (0..random.usize(..12))
            .fold(start.to_owned(), |text, _| text + " " + words[random.usize(..words.len())]);
        let mut diagnostics = Diagnostics::default();
        Syntax::of_java(&text, 0, &mut diagnostics);
        Syntax::of_policy(&text, 0, &mut diagnostics);
        for span in diagnostics.sorted().iter().filter_map(|it| it.span) {
            assert!(text.get(span.range()).is_some(), "{text}");
            rejected += 1;
        }
    }
    assert!(rejected > 20_000);
}

#[test]
fn a_package_called_module_does_not_rename_the_module() {
    let syntax = parse("open module a.b { exports a.module to c; exports module to d; }");
    assert_eq!(syntax.module.as_deref(), Some("a.b"));
}
