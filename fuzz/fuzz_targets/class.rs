//! Any bytes, taken for a class file, are rewritten or refused.

#![no_main]

use std::sync::LazyLock;

use unravel_rewriter::models::Models;
use unravel_rewriter::{Rewriter, Role, Scope};
use unravel_trace_format::{Detail, SiteId};

static REWRITER: LazyLock<Rewriter> =
    LazyLock::new(|| Rewriter { detail: Detail::Full, scope: Scope::default(), models: Models::of_jdk() });

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    for role in [Role::Excluded, Role::TracedJdk] {
        if let Ok(Some(mut rewritten)) = REWRITER.rewrite(bytes, role) {
            rewritten.link(SiteId(7));
        }
    }
    REWRITER.prepared(bytes);
    if let Ok(Some((ahead, _))) = REWRITER.rewrite_ahead(bytes) {
        REWRITER.prepared(&ahead).expect("a class that was just rewritten");
    }
});
