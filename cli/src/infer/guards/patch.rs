//! Makes a patch that puts `@GuardedBy` on each field that one lock guards at every access.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use walkdir::{DirEntry, WalkDir};

use super::Field;
use super::java::{self, Outline};
use crate::output::{counted, tell};
use crate::sources::package_of;

const MOST_BYTES: u64 = 8 << 20;
const CONTEXT_LINES: usize = 3;

/// These hold copies of the sources.
const OUTPUT_DIRECTORIES: [&str; 4] = ["target", "build", "out", "node_modules"];

/// Text to put at an offset.
type Insertion = (usize, Vec<u8>);

pub fn parse_annotation(name: &str) -> Result<String, String> {
    let is_name =
        name.split('.').all(|part| !part.is_empty() && part.chars().all(|c| c.is_alphanumeric() || c == '_'));
    (is_name && name.ends_with(".GuardedBy")).then(|| name.to_owned()).ok_or_else(|| {
        "expected the whole name of a class called GuardedBy, such as net.jcip.annotations.GuardedBy"
            .to_owned()
    })
}

pub fn make(fields: &[Field], sources: &[PathBuf], annotation: &str) -> Result<Vec<u8>> {
    let is_locked = |it: &&Field| {
        !it.declared && !it.found.writes_only && (it.found.owner == "self" || it.found.owner.contains('.'))
    };
    let mut wanted: BTreeMap<&str, &Field> =
        fields.iter().filter(is_locked).map(|it| (&*it.found.field, it)).collect();
    let names: BTreeSet<&str> = wanted
        .values()
        .filter_map(|it| it.found.source_file.as_deref())
        .filter(|it| it.ends_with(".java"))
        .collect();
    let (current, mut patch, mut count) = (Path::new(".").canonicalize()?, Vec::new(), 0);
    for root in sources.iter().chain(sources.is_empty().then_some(&current)) {
        let root = root.canonicalize().with_context(|| format!("cannot read {}", root.display()))?;
        let base = if root.starts_with(&current) { &current } else { &root };
        ensure!(root.is_dir(), "--source {} is not a directory", root.display());
        ensure!(
            *base == current || sources.len() == 1,
            "{} is outside the current directory; run this from one that holds all the sources",
            root.display()
        );
        if *base != current {
            tell("note", format_args!("apply the patch in {}", root.display()));
        }
        let is_source = |it: &DirEntry| {
            let name = it.file_name().to_string_lossy();
            let is_output =
                OUTPUT_DIRECTORIES.contains(&&*name) && it.path().iter().all(|part| part != "src");
            it.depth() == 0 || !(name.starts_with('.') || is_output)
        };
        for entry in WalkDir::new(&root).sort_by_file_name().into_iter().filter_entry(is_source).flatten() {
            let is_small = entry.metadata().is_ok_and(|it| it.is_file() && it.len() <= MOST_BYTES);
            if is_small && entry.file_name().to_str().is_some_and(|name| names.contains(name)) {
                let source = fs::read(entry.path())
                    .with_context(|| format!("cannot read {}", entry.path().display()))?;
                let (outline, before) = (java::outline(&source), wanted.len());
                let mut insertions = annotate(&source, &outline, &mut wanted);
                if !insertions.is_empty() {
                    count += (before - wanted.len()) as u64;
                    insertions.splice(..0, import(&source, &outline, annotation));
                    write_diff(entry.path().strip_prefix(base)?, &source, &insertions, &mut patch);
                }
            }
        }
    }
    for (name, field) in wanted {
        let cause = "its source was not found, is not Java in an encoding like UTF-8, or declares it in a local class or with other fields";
        tell("warning", format_args!("the patch lacks {name}, guarded by {}: {cause}", field.found.owner));
    }
    match count {
        0 => tell("warning", "the patch is empty, and `git apply` refuses an empty one"),
        _ => tell(
            "note",
            format_args!(
                "the patch annotates {}; {annotation} must be on the class path",
                counted(count, "field")
            ),
        ),
    }
    Ok(patch)
}

/// Takes the fields that it deals with out of `wanted`.
fn annotate(source: &[u8], outline: &Outline, wanted: &mut BTreeMap<&str, &Field>) -> Vec<Insertion> {
    let mut insertions = Vec::new();
    for declaration in &outline.fields {
        let class = [&*outline.package, &declaration.class].join(".").trim_start_matches('.').to_owned();
        let names: Vec<String> = declaration.names.iter().map(|name| format!("{class}.{name}")).collect();
        let owners: BTreeSet<Option<&str>> =
            names.iter().map(|it| wanted.get(&**it).map(|it| &*it.found.owner)).collect();
        let (1, Some(Some(owner))) = (owners.len(), owners.first()) else { continue };
        let (line_start, text) = (
            start_of_line(source, declaration.start),
            format!("@GuardedBy(\"{}\")", in_source(owner, &class)),
        );
        let indentation = &source[line_start..declaration.start];
        let separator = if indentation.iter().all(u8::is_ascii_whitespace) {
            [line_end(source), indentation].concat()
        } else {
            b" ".to_vec()
        };
        insertions.extend(
            (!declaration.is_guarded).then(|| (declaration.start, [text.as_bytes(), &separator].concat())),
        );
        names.iter().for_each(|name| _ = wanted.remove(&**name));
    }
    insertions
}

/// The lock as source in the class would write it, in ASCII.
fn in_source(owner: &str, class: &str) -> String {
    let simple = |class: &str| class.rsplit(['.', '$']).next().unwrap_or(class).to_owned();
    let mut text = match owner.strip_prefix("this.") {
        _ if owner == "self" => "this".to_owned(),
        Some(rest) if rest.starts_with("this$") => {
            let (mut outer, mut parts) = (class, rest.split('.').peekable());
            while parts.next_if(|part| part.starts_with("this$")).is_some() {
                outer = outer.rsplit_once('$').map_or(outer, |it| it.0);
            }
            parts.fold(format!("{}.this", simple(outer)), |text, part| text + "." + part)
        }
        Some(_) => owner.to_owned(),
        None => {
            let local = owner.strip_prefix(package_of(class)).and_then(|rest| rest.strip_prefix('.'));
            local.filter(|rest| rest.starts_with(char::is_uppercase)).unwrap_or(owner).replace('$', ".")
        }
    };
    text.retain(|c| c.is_alphanumeric() || "._$".contains(c));
    let escape = |unit: u16| {
        char::from_u32(unit.into()).filter(char::is_ascii).map_or(format!("\\u{unit:04x}"), String::from)
    };
    text.encode_utf16().map(escape).collect()
}

fn import(source: &[u8], outline: &Outline, annotation: &str) -> Option<Insertion> {
    let whole_package = format!("{}.*", package_of(annotation));
    if outline.package == package_of(annotation)
        || outline.imports.iter().any(|it| it.ends_with(".GuardedBy") || *it == whole_package)
    {
        return None;
    }
    let (statement, end) = (format!("import {annotation};").into_bytes(), line_end(source));
    Some(match outline.header_end {
        None => (if source.starts_with(b"\xEF\xBB\xBF") { 3 } else { 0 }, [&statement, end, end].concat()),
        Some(at) if outline.imports.is_empty() => (at, [end, end, &statement].concat()),
        Some(at) => (at, [end, &statement].concat()),
    })
}

fn start_of_line(source: &[u8], offset: usize) -> usize {
    source[..offset].iter().rposition(|&byte| byte == b'\n').map_or(0, |end| end + 1)
}

fn line_end(source: &[u8]) -> &'static [u8] {
    if source.windows(2).any(|pair| pair == b"\r\n") { b"\r\n" } else { b"\n" }
}

/// `insertions` are in order.
fn write_diff(path: &Path, source: &[u8], insertions: &[Insertion], patch: &mut Vec<u8>) {
    let (mut lines, mut start, mut insertions) = (Vec::new(), 0, insertions.iter().peekable());
    for old in source.split_inclusive(|&byte| byte == b'\n') {
        let (mut new, mut copied) = (Vec::new(), 0);
        while let Some((offset, text)) = insertions.next_if(|it| it.0 < start + old.len()) {
            new.extend([&old[copied..offset - start], text].concat());
            copied = offset - start;
        }
        lines.push((old, (!new.is_empty()).then(|| [&new, &old[copied..]].concat())));
        start += old.len();
    }
    for (mark, side) in [("---", "a"), ("+++", "b")] {
        let quoted = |&byte: &u8| {
            if byte.is_ascii_graphic() && !b"\"\\".contains(&byte) {
                char::from(byte).to_string()
            } else {
                format!("\\{byte:03o}")
            }
        };
        let name = format!("{side}/{}", path.as_os_str().as_bytes().iter().map(quoted).collect::<String>());
        patch.extend(
            if name.contains('\\') { format!("{mark} \"{name}\"\n") } else { format!("{mark} {name}\n") }
                .bytes(),
        );
    }
    let changed: Vec<usize> = (0..lines.len()).filter(|&index| lines[index].1.is_some()).collect();
    let mut added = 0;
    for hunk in changed.chunk_by(|one, other| other - one <= 2 * CONTEXT_LINES) {
        let range =
            hunk[0].saturating_sub(CONTEXT_LINES)..lines.len().min(hunk[hunk.len() - 1] + CONTEXT_LINES + 1);
        let mut body: Vec<(u8, &[u8])> = Vec::new();
        for (old, new) in &lines[range.clone()] {
            let new: Vec<&[u8]> =
                new.as_deref().unwrap_or(old).split_inclusive(|&byte| byte == b'\n').collect();
            let kept = new.iter().position(|line| line == old);
            body.extend(kept.is_none().then_some((b'-', *old)));
            body.extend(
                new.into_iter()
                    .enumerate()
                    .map(|(index, line)| (if Some(index) == kept { b' ' } else { b'+' }, line)),
            );
        }
        let count = body.iter().filter(|line| line.0 != b'-').count();
        patch.extend(
            format!("@@ -{},{} +{},{count} @@\n", range.start + 1, range.len(), range.start + 1 + added)
                .bytes(),
        );
        added += count - range.len();
        for (mark, line) in body {
            let end: &[u8] = if line.ends_with(b"\n") { b"" } else { b"\n\\ No newline at end of file\n" };
            patch.extend([&[mark][..], line, end].concat());
        }
    }
}
