//! Gathering the frames of each position, and deciding what it shows once the leak has moved on.

use std::collections::BTreeSet;

use catgate_core::config::Variant;

use super::evidence::{BANDS, Evidence, Moment};
use super::placement::Warp;
use super::shot::{Shot, TILE};
use super::title::Frame;
use super::tone::Tone;
use crate::plane::{Plane, Size};

/// Frames are averaged in groups of this many before they are weighed.
const GROUP: usize = 5;
/// A position is final once this many frames of the leak have not shown it.
const ABSENCE: u64 = 6;
/// Each band's squared score before anything is known of a leak, and how many positions such a mean remembers.
const FIRST_SQUARES: [f32; BANDS] = [1.5, 3.0, 9.0, 6.0];
const MEMORY: f32 = 16.0;
/// A position is left unread below this. A wrong reading takes about four right ones to make up for.
const LEAST_CLARITY: f32 = 1.6;

/// What the leak shows at one position.
#[derive(Clone, Debug)]
pub struct Reading {
    pub position: u64,
    /// The index of the first segment that it was seen in.
    pub segment: u64,
    /// `None` if it is too unclear to say.
    pub variant: Option<Variant>,
    /// About -1 for a clean A, 1 for a clean B, and 0 for neither.
    pub lean: f32,
    /// The size of `lean` in standard errors.
    pub clarity: f32,
    /// Where in the leak it begins.
    pub leak_seconds: f64,
    pub exhibit: Option<Exhibit>,
}

/// One moment, in grey.
#[derive(Clone, Debug)]
pub struct Exhibit {
    pub leak: Vec<u8>,
    pub leak_size: Size,
    /// The size of the other three.
    pub size: Size,
    /// The leak with the title's geometry and tones. What it does not show is black.
    pub registered: Vec<u8>,
    pub a: Vec<u8>,
    pub b: Vec<u8>,
}

struct Entry {
    reading: Reading,
    evidence: Evidence,
    frames: usize,
    last_seen: u64,
}

/// Sums over frames of one position.
struct Group {
    position: u64,
    tone: Tone,
    frames: usize,
    leak: Plane,
    title: Plane,
    mark: Plane,
    shown: Plane,
}

pub struct Ledger {
    tiles: Size,
    frames_per_second: f64,
    exhibits_left: usize,
    open: Vec<Entry>,
    /// The positions whose variant has been given. None may count twice.
    given: BTreeSet<u64>,
    group: Option<Group>,
    /// The latest moment with its position, and the last one of the position before.
    latest: Option<(u64, Moment)>,
    before: Option<Moment>,
    /// Running means of the squared score of each band.
    squares: [f32; BANDS],
    decided: usize,
}

impl Ledger {
    pub fn new(tiles: Size, frames_per_second: f64, exhibits: usize) -> Self {
        Self {
            tiles,
            frames_per_second,
            exhibits_left: exhibits,
            open: Vec::new(),
            given: BTreeSet::new(),
            group: None,
            latest: None,
            before: None,
            squares: FIRST_SQUARES,
            decided: 0,
        }
    }

    pub fn add(&mut self, shot: &Shot, warp: &Warp, frame: &Frame) {
        let Some(position) = frame.position().filter(|position| !self.given.contains(position)) else { return };
        if self.group.as_ref().is_some_and(|group| group.position != position || group.frames == GROUP) {
            self.weigh();
        }
        let (mut view, title, [a, b]) = (shot.picture.view(warp, self.tiles, TILE), frame.middle(), frame.variants());
        let group = self.group.get_or_insert_with(|| {
            let [leak, sum, mark] = [(); 3].map(|()| Plane::filled(title.size(), 0.0));
            let (tone, shown) = (Tone::fit(&view, &title), Plane::filled(self.tiles, 0.0));
            Group { position, tone, frames: 0, leak, title: sum, mark, shown }
        });
        group.tone.apply(&mut view.plane);
        group.leak.update(&view.plane, |sum, value| sum + value);
        group.title.update(&title, |sum, value| sum + value);
        let pairs = group.mark.values.iter_mut().zip(a.iter().zip(b));
        pairs.for_each(|(sum, (&a, &b))| *sum += f32::from(i16::from(b) - i16::from(a)) / 2.0);
        group.shown.update(&view.shown, |sum, shown| sum + shown);
        group.frames += 1;

        let index = self.open.iter().position(|entry| entry.reading.position == position).unwrap_or_else(|| {
            let (segment, leak_seconds) = (frame.segment(), shot.number as f64 / self.frames_per_second);
            let reading =
                Reading { position, segment, variant: None, lean: 0.0, clarity: 0.0, leak_seconds, exhibit: None };
            self.open.push(Entry { reading, evidence: Evidence::new(self.tiles), frames: 0, last_seen: 0 });
            self.open.len() - 1
        });
        let entry = &mut self.open[index];
        (entry.frames, entry.last_seen) = (entry.frames + 1, shot.number);
        if entry.frames == 2 && self.exhibits_left > 0 {
            let registered = view.plane.zip(&view.shown.tiled(TILE), |value, shown| value * shown).to_bytes();
            let (leak, leak_size) = (shot.picture.pixels.clone(), shot.picture.size);
            entry.reading.exhibit =
                Some(Exhibit { leak, leak_size, size: title.size(), registered, a: a.into(), b: b.into() });
        }
    }

    /// The positions that are final when the leak has reached its frame `now`.
    pub fn close(&mut self, now: u64) -> Vec<Reading> {
        let is_final = |entry: &Entry| entry.last_seen.saturating_add(ABSENCE) <= now;
        let is_gathering =
            |entry: &Entry| self.group.as_ref().is_some_and(|group| group.position == entry.reading.position);
        if self.open.iter().any(|entry| is_final(entry) && is_gathering(entry)) {
            self.weigh();
        }
        let closed: Vec<_> = self.open.extract_if(.., |entry| is_final(entry)).collect();
        // A single frame is more likely a slip of the track than a showing.
        closed.into_iter().filter(|entry| entry.frames > 1).map(|entry| self.decide(entry)).collect()
    }

    fn weigh(&mut self) {
        let Some(Group { position, frames, leak, title, mark, shown, .. }) = self.group.take() else { return };
        let share = 1.0 / frames as f32;
        let [leak, title, mark, shown] = [leak, title, mark, shown].map(|sum| sum.map(|value| value * share));
        let moment = Moment::new(&leak, &title, &mark, shown);
        if let Some((earlier, moment)) = self.latest.take().filter(|(earlier, _)| *earlier != position) {
            let entry = self.open.iter().find(|entry| entry.reading.position == earlier);
            self.before = entry.map(|entry| moment.without_mark(&entry.evidence));
        }
        if let Some(entry) = self.open.iter_mut().find(|entry| entry.reading.position == position) {
            entry.evidence.add(&moment, self.before.as_ref(), frames);
        }
        self.latest = Some((position, moment));
    }

    fn decide(&mut self, Entry { reading, evidence, .. }: Entry) -> Reading {
        self.decided += 1;
        // Which bands hold the mark depends on whose mark it is, and on what the pirate's encoder kept.
        for (mean, band) in self.squares.iter_mut().zip(&evidence.0) {
            *mean += (band.score().powi(2) - *mean) / MEMORY.min(self.decided as f32 + 2.0);
        }
        let all = evidence.combined(self.squares.map(|square| (square - 1.2).max(0.02).sqrt()));
        let (lean, clarity) = (all.lean(), all.score().abs());

        let variant = (clarity >= LEAST_CLARITY).then_some(if lean > 0.0 { Variant::B } else { Variant::A });
        let exhibit = reading.exhibit.filter(|_| variant.is_some() && self.exhibits_left > 0);
        self.exhibits_left -= usize::from(exhibit.is_some());
        self.given.extend(variant.map(|_| reading.position));
        Reading { variant, lean, clarity, exhibit, ..reading }
    }
}
