//! Whether a segment can be had in pieces.

use super::outcome::{Outcome, advice, specimens};
use crate::player::Ask;
use crate::walk::Walk;

pub(super) fn check(walk: &mut Walk) -> Outcome {
    let (mut findings, mut has_answer) = (Vec::new(), false);
    for file in
        specimens(&walk.served, walk.rehearsal.as_ref(), &walk.player.veil).into_iter().filter(|file| file.is_media())
    {
        // Two bytes, as Safari asks for first.
        let first = file.range.map_or(0, |(first, _)| first);
        let last = first.saturating_add(1);
        let Ok(answer) = walk.player.get(&file.answer.url, &Ask::default().range(Some((first, last)))) else {
            continue;
        };
        has_answer = true;
        let is_named =
            answer.header("content-range").is_some_and(|it| it.starts_with(&format!("bytes {first}-{last}/")));
        if answer.status != 206 || !is_named || answer.body.len() != 2 {
            let cause = format!("a request for two bytes does not get just those ({})", answer.status);
            let mend =
                "Turn on range requests at the origin. Safari needs them for MP4 files, and any player to resume.";
            findings.push((advice("no_ranges", cause, mend), answer.url));
        }
    }
    if has_answer {
        Outcome::of(findings, "a range gets 206")
    } else {
        Outcome::skipped("no segment could be asked for")
    }
}
