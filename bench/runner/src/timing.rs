//! Timing several things fairly on a machine whose speed drifts.

use std::time::{Duration, Instant};

use crate::base::Result;

/// Runs something a number of times, and says how long each took.
pub type Subject<'a> = Box<dyn FnMut(usize) -> Result<Vec<Duration>> + 'a>;

/// From a function that does it once and times itself, so that it can leave its set-up out.
pub fn subject<'a>(mut once: impl FnMut() -> Result<Duration> + 'a) -> Subject<'a> {
    Box::new(move |runs| (0..runs).map(|_| once()).collect())
}

pub fn timed<T>(run: impl FnOnce() -> Result<T>) -> Result<(T, Duration)> {
    let start = Instant::now();
    run().map(|output| (output, start.elapsed()))
}

/// The subjects take turns of `runs` runs. Each one's time is the median of its best turn.
pub fn interleaved<const N: usize>(turns: usize, runs: usize, mut subjects: [Subject; N]) -> Result<[Duration; N]> {
    let mut best = [Duration::MAX; N];
    for _ in 0..turns {
        for (subject, best) in subjects.iter_mut().zip(&mut best) {
            let mut times = subject(runs)?;
            times.sort();
            *best = (*best).min(*times.get(runs / 2).ok_or("a subject ran too few times")?);
        }
    }
    Ok(best)
}

pub fn percentile(times: &mut [Duration], percent: usize) -> Duration {
    *times.select_nth_unstable(times.len() * percent / 100).1
}

/// Makes a whole turn's tokens first. Signing between runs would cool the processor's caches for some subjects only.
pub fn with_tokens<'a>(
    mut token: impl FnMut() -> Result<String> + 'a,
    once: impl Fn(&str) -> Result<Duration> + 'a,
) -> Subject<'a> {
    Box::new(move |runs| {
        let tokens: Vec<String> = (0..runs).map(|_| token()).collect::<Result<_>>()?;
        tokens.iter().map(|token| once(token)).collect()
    })
}
