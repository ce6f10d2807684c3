//! Any bytes, taken for a class file, are rewritten or refused.

#![no_main]

use std::sync::LazyLock;

use unravel_rewriter::models::Models;
use unravel_rewriter::{Rewriter, Role, Scope};
use unravel_trace_format::{Detail, SiteId};

static REWRITERS: LazyLock<[Rewriter; 2]> = LazyLock::new(|| {
    [Detail::Folded, Detail::Full].map(|detail| Rewriter {
        detail,
        scope: Scope::default(),
        models: Models::of_jdk(),
    })
});

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| REWRITERS.iter().for_each(|rewriter| rewrite(rewriter, bytes)));

fn rewrite(rewriter: &Rewriter, bytes: &[u8]) {
    for role in [Role::Excluded, Role::TracedJdk] {
        if let Ok(Some(mut rewritten)) = rewriter.rewrite(bytes, role) {
            rewritten.link(SiteId(7));
        }
    }
    rewriter.prepared(bytes);
    if let Ok(Some((ahead, _))) = rewriter.rewrite_ahead(bytes) {
        rewriter.prepared(&ahead).expect("a class that was just rewritten");
    }
}
