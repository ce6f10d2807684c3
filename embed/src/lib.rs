//! Embeds the shared library that cargo built for a dependency, since `cargo install` copies only executables.
//!
//! Cargo's artifact dependencies would do this, but are unstable. A build script would have to run a second
//! cargo, or guess at the first one's folders. A macro runs inside rustc, whose arguments say where the
//! dependency is.

#![forbid(unsafe_code)]

use std::path::PathBuf;

use proc_macro::TokenStream;

/// `shared_library!(name)` is the `&[u8]` of a dependency whose crate types are `cdylib` and `rlib`.
///
/// It is empty where nothing is linked, as under `cargo check`.
#[proc_macro]
pub fn shared_library(name: TokenStream) -> TokenStream {
    let code =
        library_of(&name.to_string()).map_or("&[]".to_owned(), |path| format!("include_bytes!({path:?})"));
    code.parse().expect("either is an expression")
}

fn library_of(name: &str) -> Option<PathBuf> {
    let prefix = format!("{name}=");
    let mut arguments = std::env::args_os().map(|argument| argument.to_string_lossy().into_owned());
    let given = arguments.find_map(|argument| Some(PathBuf::from(argument.strip_prefix(&prefix)?)))?;
    (given.extension()? != "rmeta").then(|| std::path::absolute(given.with_extension("so")).ok())?
}
