//! Which of a DASH representation's segments exist now.

use super::listing::sample;
use super::xml::Element;

/// A period's extent, in seconds from its start.
#[derive(Clone, Copy)]
pub(super) struct Span {
    pub length: Option<f64>,
    /// In a live stream, the present.
    pub now: Option<f64>,
    /// How long a live stream's segments are kept.
    pub kept: Option<f64>,
}

/// Segments of one length, end to end. Times are in ticks.
struct Run {
    /// How many segments come before it.
    index: u64,
    time: i128,
    duration: i128,
    count: u64,
}

pub(super) struct Timeline {
    runs: Vec<Run>,
    /// The segments that a player may ask for, counted from 0.
    first: u64,
    end: u64,
    is_live: bool,
}

/// Ticks to a second, and the tick at which the period starts.
#[derive(Clone, Copy)]
pub(super) struct Clock {
    pub timescale: u64,
    pub offset: u64,
}

impl Clock {
    pub fn seconds(self, ticks: i128) -> f64 {
        ticks as f64 / self.timescale.max(1) as f64
    }

    fn tick(self, seconds: f64) -> i128 {
        i128::from((seconds * self.timescale as f64).round() as i64) + i128::from(self.offset)
    }
}

impl Timeline {
    /// From a `SegmentTimeline`.
    pub fn listed(timeline: &Element, clock: Clock, span: Span) -> Result<Self, String> {
        let number = |entry: &Element, name| entry.get(name).and_then(|text| text.parse::<i64>().ok()).map(i128::from);
        let (mut runs, mut time, mut entries) = (Vec::new(), 0, timeline.all("S").peekable());
        while let Some(entry) = entries.next() {
            time = number(entry, "t").unwrap_or(time);
            let duration = number(entry, "d").filter(|&ticks| ticks > 0).ok_or("a timeline's `S` has no duration")?;
            let count = match number(entry, "r").unwrap_or(0) {
                repeats @ 0.. => repeats + 1,
                _ => {
                    let until = entries.peek().and_then(|next| number(next, "t"));
                    let until = until.or(span.length.or(span.now).map(|seconds| clock.tick(seconds)));
                    (until.ok_or("a timeline repeats with no end")? - time + duration - 1) / duration
                }
            };
            let count = count.clamp(0, u32::MAX.into());
            let index = runs.last().map_or(0, |last: &Run| last.index + last.count);
            runs.push(Run { index, time, duration, count: count as u64 });
            time += duration * count;
        }
        let mut timeline = Self::whole(runs, span);
        // Some packagers list what is still to come. If all of it is, it is the clocks that differ.
        if let Some(ended @ 1..) = span.now.map(|now| timeline.ended_by(clock.tick(now))) {
            timeline.end = ended;
        }
        Ok(timeline)
    }

    /// From a `duration` that every segment has, and the `most` that an `endNumber` allows.
    pub fn regular(duration: u64, most: Option<u64>, clock: Clock, span: Span) -> Result<Self, String> {
        let (time, duration) = (i128::from(clock.offset), i128::from(duration.max(1)));
        let within = |seconds| ((clock.tick(seconds) - time + duration - 1) / duration).clamp(0, 1 << 48) as u64;
        let count = [most, span.length.or(span.now).map(within)].into_iter().flatten().min();
        let count = count.ok_or("a period has no length, so its segments cannot be counted")?;
        let mut timeline = Self::whole(vec![Run { index: 0, time, duration, count }], span);
        if let Some(now) = span.now {
            // Players stay behind the live edge, and the newest segment may be on its way to the origin.
            let ended = timeline.ended_by(clock.tick(now));
            timeline.end = timeline.ended_by(clock.tick(now) - duration).max(ended.min(1));
            timeline.first = span.kept.map_or(0, |kept| timeline.ended_by(clock.tick(now - kept)));
        }
        Ok(timeline)
    }

    fn whole(runs: Vec<Run>, span: Span) -> Self {
        Self { first: 0, end: runs.iter().map(|run| run.count).sum(), runs, is_live: span.now.is_some() }
    }

    fn ended_by(&self, tick: i128) -> u64 {
        self.runs.iter().map(|run| ((tick - run.time) / run.duration).clamp(0, run.count.into()) as u64).sum()
    }

    pub fn runs(&self) -> usize {
        self.runs.len()
    }

    pub fn sample(&self, wanted: u64) -> impl Iterator<Item = u64> {
        sample(self.end.saturating_sub(self.first), wanted, self.is_live).into_iter().map(|index| self.first + index)
    }

    /// When a segment starts, and how long it is, if there is such a one.
    pub fn ticks_of(&self, index: u64) -> Option<(i128, i128)> {
        let run = self.runs.get(self.runs.partition_point(|run| run.index + run.count <= index))?;
        Some((run.time + run.duration * i128::from(index - run.index), run.duration))
    }
}

/// An `xs:duration`, such as `P0Y0M0DT0H3M30.5S`.
pub(super) fn seconds(written: &str) -> Option<f64> {
    let (date, time) = written.strip_prefix('P').map(|rest| rest.split_once('T').unwrap_or((rest, "")))?;
    let sum = |part: &str, units: [(char, f64); 3]| {
        let amounts = part.split_inclusive(char::is_alphabetic).map(|amount| {
            units.iter().find_map(|&(unit, seconds)| Some(amount.strip_suffix(unit)?.parse::<f64>().ok()? * seconds))
        });
        amounts.sum::<Option<f64>>()
    };
    let days = sum(date, [('Y', 365.0), ('M', 30.0), ('D', 1.0)])?;
    Some(days * 86_400.0 + sum(time, [('H', 3600.0), ('M', 60.0), ('S', 1.0)])?)
}
