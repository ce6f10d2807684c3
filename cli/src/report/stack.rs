//! Folds the frames of libraries, so that the reader's own code stands out.

use unravel_analyzer::Frame;

use super::Report;
use crate::sources::package_of;

/// Packages named in the line for a fold.
const PACKAGES: usize = 3;

pub enum Stretch<'a> {
    Shown(&'a Frame),
    Folded(&'a [Frame]),
}

impl Report<'_> {
    /// The innermost frame is never folded, nor is one that would fold alone.
    pub(super) fn stretches<'s>(&self, stack: &'s [Frame]) -> Vec<Stretch<'s>> {
        let Some((top, callers)) = stack.split_first() else { return Vec::new() };
        let folds = |frame: &Frame| !self.options.full_stacks && self.sources.is_library(frame);
        let runs = callers.chunk_by(|one, next| folds(one) && folds(next));
        let rest =
            runs.map(|run| if let [frame] = run { Stretch::Shown(frame) } else { Stretch::Folded(run) });
        [Stretch::Shown(top)].into_iter().chain(rest).collect()
    }
}

/// As in `12 frames in org.h2.mvstore, org.h2.engine`.
pub fn fold_label(frames: &[Frame]) -> String {
    let mut packages: Vec<&str> = Vec::new();
    for frame in frames {
        let package = Some(package_of(&frame.class)).filter(|it| !it.is_empty()).unwrap_or(&frame.class);
        let start = package.match_indices('.').nth(2).map_or(package, |(end, _)| &package[..end]);
        packages.extend(Some(start).filter(|it| !packages.contains(it)));
    }
    let more = if packages.len() > PACKAGES { " and others" } else { "" };
    packages.truncate(PACKAGES);
    format!("{} frames in {}{more}", frames.len(), packages.join(", "))
}
