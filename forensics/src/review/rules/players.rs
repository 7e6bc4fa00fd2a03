//! Sharing that the segments' numbers show.
//!
//! One player moves through a track once, however its requests are spread over networks. With two, one keeps being
//! served a segment that the other has had, or one far behind it, after which the other carries on where it left off.

use super::Use;
use super::signal::{Events, Signal, WINDOW};
use crate::review::request::File;

/// Segments. One player's parallel requests arrive less out of order than this.
const FAR_BEHIND: usize = 8;
/// Milliseconds within which the same segment, served again, is a second copy and not a replay.
const COPY_WITHIN: i64 = 60_000;
/// The player in front must be back within this many runs, and go on within this many segments.
const RESUMES_WITHIN: usize = 3;
const TURNS_IN_A_STREAK: usize = 5;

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
        for streak in turns(&ranked(track)).array_windows::<TURNS_IN_A_STREAK>() {
            let [first, .., last] = streak;
            let all_far = streak.iter().all(|turn| turn.is_far);
            // Retries make copies too, but of far fewer segments.
            let behind: usize = streak[1..].iter().map(|turn| turn.requests).sum();
            let is_steady = 5 * behind >= 2 * (last.requests_so_far - first.requests_so_far);
            if last.ms - first.ms > WINDOW || !(all_far || is_steady) {
                continue;
            }
            let signal = match streak.iter().all(|turn| turn.is_apart) {
                true => Signal::TwoPlayers,
                false => Signal::TwoCopies,
            };
            events.note(signal, last.ms, last.one_token);
            if all_far && signal == Signal::TwoCopies {
                events.note(Signal::TwoPositions, last.ms, last.one_token);
            }
        }
    }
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
    let (mut turns, mut requests_so_far) = (Vec::new(), 0);
    for (index, run) in runs.iter().enumerate() {
        requests_so_far += run.len();
        let (Some(ahead), Some(behind)) = (runs[..index].last().and_then(|run| run.last()), run.last()) else {
            continue;
        };
        let Some(gap) = ahead.rank.checked_sub(behind.rank) else { continue };
        let resumes = |later: &&[Segment]| (ahead.rank + 1..=ahead.rank + RESUMES_WITHIN).contains(&later[0].rank);
        if (gap >= FAR_BEHIND || behind.is_copy) && runs[index + 1..].iter().take(RESUMES_WITHIN).any(resumes) {
            turns.push(Turn {
                ms: behind.used.0.ms,
                requests: run.len(),
                requests_so_far,
                is_far: gap >= FAR_BEHIND,
                is_apart: behind.used.1.is_apart_from(ahead.used.1),
                one_token: behind.used.0.token == ahead.used.0.token,
            });
        }
    }
    turns
}
