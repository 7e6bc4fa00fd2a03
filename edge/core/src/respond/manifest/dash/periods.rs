//! Keeping a manifest's timeline sound when periods are taken out of it.

use std::collections::BTreeSet;

use super::outline::Outline;
use super::xml::Element;
use crate::respond::manifest::splice::Edits;

const MICROS: u64 = 1_000_000;

/// On demand, the later periods move up. Live, each stays at its time of day, and the player waits for the next.
///
/// Either way a period must state its own length, or it would stretch to the start of the next one that is left.
pub(super) fn close_gaps(outline: &Outline, gone: &BTreeSet<usize>, edits: &mut Edits) {
    let Some(root) = outline.levels.first().map(|root| &root.element) else { return };
    let is_live = root.get("type") == Some("dynamic");
    let time = |element: &Element, name| element.get(name).and_then(parse);
    let mut set = |element: &Element, name, micros: u64| {
        if time(element, name) != Some(micros) {
            element.set(name, Some(&format!("PT{}.{:06}S", micros / MICROS, micros % MICROS)), outline.xml, edits);
        }
    };
    let total = time(root, "mediaPresentationDuration");

    let mut periods =
        outline.children(0).filter_map(|index| Some((index, &outline.levels.get(index)?.element))).peekable();
    let (mut reached, mut skipped, mut follows_gap) = ((!is_live).then_some(0), Some(0_u64), false);
    while let Some((index, period)) = periods.next() {
        let start = time(period, "start").or(reached);
        let next = periods.peek().map(|&(index, next)| (gone.contains(&index), time(next, "start")));
        let end = next.map_or(total, |(_, start)| start);
        let length = end.zip(start).and_then(|(end, start)| end.checked_sub(start)).or(time(period, "duration"));
        reached = start.zip(length).map(|(start, length)| start.saturating_add(length));
        if gone.contains(&index) {
            skipped = skipped.zip(length.or(is_live.then_some(0))).map(|(sum, length)| sum.saturating_add(length));
            follows_gap = true;
            continue;
        }
        let moved =
            if is_live { start } else { start.zip(skipped).map(|(start, skipped)| start.saturating_sub(skipped)) };
        if let Some(moved) = moved.filter(|_| period.get("start").is_some() || (is_live && follows_gap)) {
            set(period, "start", moved);
        }
        if let Some(length) = length.filter(|_| next.is_some_and(|(is_gone, _)| is_gone)) {
            set(period, "duration", length);
        }
        follows_gap = false;
    }
    if let Some((total, skipped)) = total.zip(skipped).filter(|_| !is_live) {
        set(root, "mediaPresentationDuration", total.saturating_sub(skipped));
    }
}

/// An `xs:duration`, in microseconds. Packagers write years and months only as zeros.
fn parse(text: &str) -> Option<u64> {
    let text = text.trim().strip_prefix('P')?;
    let (date, time) = text.split_once('T').unwrap_or((text, ""));
    let mut sum = 0_u64;
    for (mut rest, units) in
        [(date, [('Y', 31_536_000), ('M', 2_592_000), ('D', 86_400)]), (time, [('H', 3600), ('M', 60), ('S', 1)])]
    {
        for (letter, seconds) in units {
            let Some((number, after)) = rest.split_once(letter) else { continue };
            let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
            let micros: u64 = format!("{whole}{:0<6.6}", fraction).parse().ok()?;
            (sum, rest) = (sum.checked_add(micros.checked_mul(seconds)?)?, after);
        }
        rest.is_empty().then_some(())?;
    }
    Some(sum)
}
