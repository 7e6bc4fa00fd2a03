//! Refusals over time, as stacked bars in SVG.

use std::collections::BTreeMap;

use indicatif::HumanCount;
use maud::{Markup, html};

use crate::review::summary::{PERIOD_MS, Summary};

/// The style sheet has this many, and a grey for the other reasons.
const COLOURS: usize = 7;
const MOST_BARS: i64 = 100;
/// Periods to a bar: 5 minutes, 15, 30, an hour, 3, 6 and a day.
const BAR_PERIODS: [i64; 7] = [1, 3, 6, 12, 36, 72, 288];
const LEFT: f64 = 60.0;
const WIDTH: f64 = 960.0;
const TOP: f64 = 10.0;
const HEIGHT: f64 = 200.0;

/// The reasons that have a colour of their own: the commonest.
pub fn colours(summary: &Summary) -> Vec<&str> {
    let mut reasons: Vec<_> = summary.refused.iter().collect();
    reasons.sort_by_key(|(_, affected)| std::cmp::Reverse(affected.requests));
    reasons.into_iter().take(COLOURS).map(|(reason, _)| reason.as_str()).collect()
}

pub fn class(colours: &[&str], reason: &str) -> String {
    format!("c{}", place(colours, reason))
}

pub fn refusals(summary: &Summary) -> Markup {
    let Some(span) = summary.span.filter(|_| !summary.refused.is_empty()) else { return html! {} };
    let periods = span.to / PERIOD_MS - span.from / PERIOD_MS + 1;
    let fits = BAR_PERIODS.into_iter().find(|per_bar| periods <= per_bar * MOST_BARS);
    let bar_ms = PERIOD_MS * fits.unwrap_or((periods / (288 * MOST_BARS) + 1) * 288);
    let (first, colours) = (span.from / bar_ms, colours(summary));
    let count = (span.to / bar_ms - first + 1).max(12);

    let mut bars = vec![BTreeMap::<_, u64>::new(); count as usize];
    for (reason, periods) in &summary.timeline {
        for (period, refusals) in periods {
            let bar = &mut bars[(period * PERIOD_MS / bar_ms - first) as usize];
            *bar.entry((place(&colours, reason), reason)).or_default() += refusals;
        }
    }
    let step = round_step(bars.iter().map(|bar| bar.values().sum()).max().unwrap_or(0));
    let x = |bar: i64| LEFT + WIDTH * bar as f64 / count as f64;
    let y = |refusals: u64| TOP + HEIGHT - HEIGHT * refusals as f64 / (4 * step) as f64;
    let stacked = |bar: &BTreeMap<_, u64>| {
        let ends = bar.values().scan(0, |below, refusals| Some(std::mem::replace(below, *below + refusals)..*below));
        ends.collect::<Vec<_>>()
    };
    let label_format = if count * bar_ms <= 36 * 3_600_000 {
        "%H:%M"
    } else if bar_ms < 86_400_000 {
        "%b %d %H:%M"
    } else {
        "%F"
    };
    html! {
        p.faint { "In each " (catgate_core::text::duration((bar_ms / 1000).unsigned_abs())) }
        svg viewBox="0 0 1060 235" role="img" aria-label="Refusals over time, by reason" {
            @for refusals in (0..=4).map(|line| line * step) {
                line x1=(LEFT) x2=(LEFT + WIDTH) y1=(y(refusals)) y2=(y(refusals)) {}
                text x=(LEFT - 8.0) y=(y(refusals) + 4.0) text-anchor="end" { (HumanCount(refusals)) }
            }
            @for (index, bar) in (0..).zip(&bars) {
                @for (&(colour, reason), range) in bar.keys().zip(stacked(bar)) {
                    rect class={ "c" (colour) } x=(short(x(index))) width=(short(0.85 * (x(1) - x(0))))
                        y=(short(y(range.end))) height=(short(y(range.start) - y(range.end))) {
                        title { (time((first + index) * bar_ms)) " " (reason) ": " (range.end - range.start) }
                    }
                }
            }
            @for index in (0..count).step_by((count as usize / 8).max(1)) {
                text x=(short(x(index))) y=(TOP + HEIGHT + 18.0) text-anchor="middle" {
                    (formatted((first + index) * bar_ms, label_format))
                }
            }
        }
    }
}

fn place(colours: &[&str], reason: &str) -> usize {
    colours.iter().position(|&coloured| coloured == reason).unwrap_or(COLOURS)
}

/// A round number of which four reach `highest`.
fn round_step(highest: u64) -> u64 {
    let mut steps = (0..18).flat_map(|power| [1, 2, 3, 5].map(|digit| digit * 10_u64.pow(power)));
    steps.find(|step| 4 * step >= highest).unwrap_or(highest)
}

fn short(coordinate: f64) -> String {
    format!("{coordinate:.2}")
}

fn formatted(ms: i64, format: &str) -> String {
    jiff::Timestamp::from_millisecond(ms).map(|time| time.strftime(format).to_string()).unwrap_or_default()
}

pub(super) fn time(ms: i64) -> String {
    formatted(ms, "%F %T")
}
