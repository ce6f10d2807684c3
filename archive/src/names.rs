//! What the name of a file or entry says about its content.

/// `.zip` is missing on purpose: inside an application, a zip is data and not code.
const ARCHIVE_EXTENSIONS: [&str; 5] = [".jar", ".war", ".ear", ".rar", ".sar"];

pub(crate) fn is_class(name: &[u8]) -> bool {
    name.ends_with(b".class")
}

pub(crate) fn is_archive(name: &[u8]) -> bool {
    ARCHIVE_EXTENSIONS.iter().any(|extension| ends_with_ignoring_case(name, extension))
}

pub(crate) fn is_module_descriptor(path: &str) -> bool {
    path.rsplit('/').next() == Some("module-info.class")
}

pub(crate) fn ends_with_ignoring_case(name: &[u8], suffix: &str) -> bool {
    let start = name.len().checked_sub(suffix.len());
    start.is_some_and(|start| name[start..].eq_ignore_ascii_case(suffix.as_bytes()))
}
