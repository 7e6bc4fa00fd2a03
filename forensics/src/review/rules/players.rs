//! Sharing that the segments' numbers show.
//!
//! One player moves through a track once, however its requests are spread over networks. With two, one keeps being
//! served a segment that the other has had, or one far behind it, after which the other carries on where it left off.

use std::collections::BTreeMap;

use super::signal::{Events, Signal, WINDOW};
use crate::review::network::Use;
use crate::review::request::File;

/// Segments. One player's parallel requests arrive less out of order than this.
const FAR_BEHIND: usize = 8;
/// Milliseconds within which the same segment, served again, is a second copy and not a replay.
const COPY_WITHIN: i64 = 60_000;
/// A player must go on within this many segments of where it was, and the one in front within this many runs.
const RESUMES_WITHIN: usize = 3;
const SHORT_STREAK: usize = 5;
const LONG_STREAK: usize = 20;

#[derive(Clone, Copy)]
struct Segment<'a> {
    used: Use<'a>,
    /// Its place among the numbers served of this track, since numbers may be times.
    rank: usize,
    is_copy: bool,
}

/// One network's unbroken run of requests that ended no further on than the run before.
struct Turn {
    ms: i64,
    requests: usize,
    /// How many of the track's requests there had been by its end.
    requests_so_far: usize,
    is_far: bool,
    is_apart: bool,
    one_token: bool,
}

pub fn note(uses: &[Use], events: &mut Events) {
    let mut segments: Vec<_> = uses.iter().copied().filter(|(request, _)| request.file == File::Segment).collect();
    segments.sort_by_key(|(request, _)| request.track);
    for track in segments.chunk_by(|(one, _), (other, _)| one.track == other.track) {
        let turns = turns(&ranked(track));
        for streak @ [.., last] in turns.array_windows::<SHORT_STREAK>().filter(|streak| is_in_one_window(*streak)) {
            let (all_far, all_apart) = (streak.iter().all(|turn| turn.is_far), streak.iter().all(|turn| turn.is_apart));
            if all_apart && (all_far || percent_behind(streak) >= 40) {
                events.note(Signal::TwoPlayers, last.ms, last.one_token);
            } else if all_far {
                events.note(Signal::TwoPositions, last.ms, last.one_token);
            }
        }
        // Where IPv6 is failing, a home retries much over IPv4. Only a second player asks for nearly everything again.
        for streak @ [.., last] in turns.array_windows::<LONG_STREAK>().filter(|streak| is_in_one_window(*streak)) {
            if percent_behind(streak) >= 45 {
                events.note(Signal::TwoCopies, last.ms, last.one_token);
            }
        }
    }
}

fn is_in_one_window(streak: &[Turn]) -> bool {
    streak[streak.len() - 1].ms - streak[0].ms <= WINDOW
}

/// Of the track's requests since the first turn. Two players make it 50, and retries far less.
fn percent_behind(streak: &[Turn]) -> usize {
    let behind: usize = streak[1..].iter().map(|turn| turn.requests).sum();
    100 * behind / (streak[streak.len() - 1].requests_so_far - streak[0].requests_so_far)
}

fn ranked<'a>(track: &[Use<'a>]) -> Vec<Segment<'a>> {
    let mut segments: Vec<_> = track.iter().map(|&used| Segment { used, rank: 0, is_copy: false }).collect();
    let mut by_number: Vec<_> = (0..track.len()).collect();
    by_number.sort_by_key(|&index| track[index].0.number);
    for &[lower, index] in by_number.array_windows() {
        let ((earlier, there), (request, here)) = (track[lower], track[index]);
        let is_same = earlier.number == request.number;
        segments[index].rank = segments[lower].rank + usize::from(!is_same);
        segments[index].is_copy = is_same && there.prefix != here.prefix && request.ms - earlier.ms <= COPY_WITHIN;
    }
    segments
}

fn turns(track: &[Segment]) -> Vec<Turn> {
    let runs: Vec<_> = track.chunk_by(|one, next| one.used.1.prefix == next.used.1.prefix).collect();
    let goes_on_from = |rank: usize, run: &[Segment]| (rank + 1..=rank + RESUMES_WITHIN).contains(&run[0].rank);
    let (mut turns, mut requests_so_far, mut reached) = (Vec::new(), 0, BTreeMap::new());
    for (index, run) in runs.iter().enumerate() {
        requests_so_far += run.len();
        let behind = run[run.len() - 1];
        let own_last = reached.insert(behind.used.1.prefix, behind.rank);
        let Some(ahead) = runs[..index].last().and_then(|run| run.last()) else { continue };
        let Some(gap) = ahead.rank.checked_sub(behind.rank) else { continue };
        // A viewer who skips back lands far behind too, but not just where that network last was.
        let is_far = gap >= FAR_BEHIND && own_last.is_some_and(|rank| goes_on_from(rank, run));
        let resumes = runs[index + 1..].iter().take(RESUMES_WITHIN).any(|later| goes_on_from(ahead.rank, later));
        if resumes && (is_far || behind.is_copy) {
            turns.push(Turn {
                ms: behind.used.0.ms,
                requests: run.len(),
                requests_so_far,
                is_far,
                is_apart: behind.used.1.is_apart_from(ahead.used.1),
                one_token: behind.used.0.token == ahead.used.0.token,
            });
        }
    }
    turns
}
