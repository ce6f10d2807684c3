//! The lock cycle of a deadlock as a drawing: threads and locks take turns round a ring.

use std::f64::consts::{FRAC_PI_2, TAU};

use maud::{Markup, html};

use super::lanes::colour;
use crate::output::Inert;
use crate::report::story::Plot;

/// Half the width and height of a box, and how many characters fit in one.
const BOX: (f64, f64) = (72.0, 16.0);
const CHARACTERS: usize = 18;
const ARROW: f64 = 9.0;

type Point = (f64, f64);

/// The first `threads` steps of the plot take the locks, in the order of the cycle.
pub fn diagram(plot: &Plot, threads: usize) -> Markup {
    let radius = (44.0 * threads as f64).max(105.0);
    // Lock 0 is at the top, then the thread that holds it, then the lock that this thread wants, and so on.
    let centre = |node: usize| {
        let angle = TAU * node as f64 / (2 * threads) as f64 - FRAC_PI_2;
        (1.05 * radius * angle.cos(), radius * angle.sin())
    };
    let (width, height) = (1.05 * radius + BOX.0 + 4.0, radius + BOX.1 + 4.0);
    let view = format!("{:.0} {:.0} {:.0} {:.0}", -width, -height, 2.0 * width, 2.0 * height);
    // With one thread the two arrows would lie on each other.
    let apart = if threads == 1 { 40.0 } else { 0.0 };
    html! {
        svg.cycle viewBox=(view) width=(format!("{:.0}", 2.0 * width)) role="img" aria-label="The cycle of locks" {
            @for (index, step) in plot.steps.iter().take(threads).enumerate() {
                @let (lock, thread, next) = (centre(2 * index), centre(2 * index + 1), centre(2 * index + 2));
                g.held { (arrow(lock, thread, apart, "held by")) }
                g.wanted { (arrow(thread, next, -apart, "waits for")) }
                g.thread { (node(thread, &plot.lanes[step.lane].name, BOX.1)) }
                @for hold in &step.holding {
                    g.lock.{ "lock" (colour(plot, hold)) } {
                        (node(lock, hold.name.rsplit('`').nth(1).unwrap_or(&hold.name), 3.0))
                    }
                }
            }
        }
    }
}

fn node((x, y): Point, name: &str, corner: f64) -> Markup {
    // Pools and objects differ at the ends of their names.
    let shown = match name.chars().count().checked_sub(CHARACTERS) {
        None | Some(0) => name.to_owned(),
        Some(over) => ['…'].into_iter().chain(name.chars().skip(over + 1)).collect(),
    };
    html! {
        title { (Inert(name)) }
        rect x=(round(x - BOX.0)) y=(round(y - BOX.1)) width=(2.0 * BOX.0) height=(2.0 * BOX.1) rx=(corner) {}
        text x=(round(x)) y=(round(y)) { (Inert(shown)) }
    }
}

/// From the edge of one box to the edge of another, moved right by `shift`.
fn arrow(from: Point, to: Point, shift: f64, label: &str) -> Markup {
    let length = (to.0 - from.0).hypot(to.1 - from.1);
    let (dx, dy) = ((to.0 - from.0) / length, (to.1 - from.1) / length);
    let edge = (BOX.0 / dx.abs()).min(BOX.1 / dy.abs()) + 3.0;
    let at = |along: f64, aside: f64| {
        (round(from.0 + shift + dx * along - dy * aside), round(from.1 + dy * along + dx * aside))
    };
    let (start, base, middle) = (at(edge, 0.0), at(length - edge - ARROW, 0.0), at(length / 2.0, 0.0));
    let head = [at(length - edge, 0.0), at(length - edge - ARROW, 5.0), at(length - edge - ARROW, -5.0)];
    html! {
        line x1=(start.0) y1=(start.1) x2=(base.0) y2=(base.1) {}
        polygon points=(head.map(|(x, y)| format!("{x},{y}")).join(" ")) {}
        text x=(middle.0) y=(middle.1) { (label) }
    }
}

fn round(length: f64) -> f64 {
    (length * 10.0).round() / 10.0
}
