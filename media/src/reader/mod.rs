//! Reading which variant a leak shows at each position of a title.
//!
//! `search` finds the title in the leak, `track` follows it from frame to frame, and `ledger` compares each registered
//! frame with both variants. All of it sees only pictures, and never a key or a candidate, so none of its choices costs
//! anything in the bound on false accusations.

mod algebra;
mod evidence;
mod features;
mod fit;
mod ledger;
mod placement;
mod search;
mod shot;
mod stills;
mod thumbnail;
mod title;
mod tone;
mod track;

use catgate_control::{Error, Result};

use self::ledger::Ledger;
pub use self::ledger::{Exhibit, Reading};
pub use self::placement::Placement;
use self::search::Search;
use self::shot::{Picture, Shot, TILE};
use self::title::Reel;
pub use self::title::{Segment, Title};
use self::track::Track;
use crate::ffmpeg::Format;
use crate::plane;
pub use crate::plane::Size;

/// Pictures are compared in about this many tiles, which is 320×180 pixels.
const TILES: usize = 144;
/// More of the leak than this adds little: its encoder's errors are much the same from one frame to the next.
const MOST_PIXELS: f64 = 640.0 * 360.0;
const MOST_FRAMES_PER_SECOND: f64 = 16.5;
/// In seconds: how long a find is tested, how much more may miss than match before the title counts as lost, and how
/// much of the leak is kept to be read once it is found.
const TRIAL: f64 = 1.2;
const PATIENCE: f64 = 0.7;
const BACKLOG: f64 = 20.0;
/// The title is sought afresh after this many positions in a row with less than this clarity, and again each time
/// that their number doubles.
const FAINT_RUN: usize = 4;
const FAINT: f32 = 2.0;

#[derive(Clone, Copy, Debug, Default)]
pub struct Options {
    /// The index of a segment near the leak's start.
    pub hint: Option<u64>,
    /// How many of the first readings with a variant also get an [`Exhibit`].
    pub exhibits: usize,
}

/// Takes a leak's frames as they come. A position is given with a variant at most once, however often it is shown.
pub struct Reader<'a> {
    reel: Reel<'a>,
    wanted: Format,
    search: Search,
    ledger: Ledger,
    track: Option<Track>,
    /// The frames since the track was last beyond doubt, and how many of them have been followed or searched.
    shots: Vec<Shot>,
    done: usize,
    doubt: usize,
    faint: usize,
    pushed: u64,
}

impl<'a> Reader<'a> {
    /// `leak` is the leak's own size and rate.
    pub fn new(title: &'a mut dyn Title, leak: Format, options: Options) -> Result<Self> {
        let own = title.format()?;
        for (name, format) in [("title", own), ("leak", leak)] {
            if format.width.min(format.height) < 16 || !(0.5..=1e5).contains(&format.frames_per_second()) {
                let (Format { width, height, .. }, rate) = (format, format.frames_per_second());
                return Err(Error::new(format!(
                    "the {name} is {width}×{height} at {rate} frames a second, which cannot be read"
                )));
            }
        }
        let shrink = (MOST_PIXELS / (leak.width as f64 * leak.height as f64)).sqrt().min(1.0);
        let [width, height] =
            [leak.width, leak.height].map(|side| ((side as f64 * shrink).round() as usize).clamp(16, 4096));
        let every = (leak.frames_per_second() / MOST_FRAMES_PER_SECOND).ceil() as u32;
        let wanted = Format { width, height, rate: (leak.rate.0, leak.rate.1.saturating_mul(every)) };

        let tiles = plane::grid((own.width, own.height), TILES);
        let speed = (own.frames_per_second() / wanted.frames_per_second()) as f32;
        Ok(Self {
            reel: Reel::new(title, (tiles.0 * TILE, tiles.1 * TILE), own.frames_per_second() as f32),
            wanted,
            search: Search::new(tiles, options.hint, speed),
            ledger: Ledger::new(tiles, wanted.frames_per_second(), options.exhibits),
            track: None,
            shots: Vec::new(),
            done: 0,
            doubt: 0,
            faint: 0,
            pushed: 0,
        })
    }

    /// The size and the steady rate at which the leak's frames must be pushed.
    pub fn wanted(&self) -> Format {
        self.wanted
    }

    /// Takes the leak's next frame, in 8-bit grey, and gives the positions that have become final.
    pub fn push(&mut self, frame: &[u8]) -> Result<Vec<Reading>> {
        let size = (self.wanted.width, self.wanted.height);
        if frame.len() != size.0 * size.1 {
            return Err(Error::new("a frame of the leak was decoded at the wrong size"));
        }
        self.shots.push(Shot { number: self.pushed, picture: Picture::new(size, frame.into()) });
        self.pushed += 1;
        let readings = self.advance(false)?;
        for reading in &readings {
            self.faint = if reading.clarity < FAINT { self.faint + 1 } else { 0 };
            // A scene that repeats, or a steady pan, can be followed at the wrong time. Only the mark shows that.
            if self.faint >= FAINT_RUN && self.faint.is_power_of_two() {
                (self.track, self.doubt) = (None, 0);
                self.search.forget_warp();
            }
        }
        Ok(readings)
    }

    /// The rest, once the leak has ended.
    pub fn finish(&mut self) -> Result<Vec<Reading>> {
        let mut readings = self.advance(true)?;
        readings.extend(self.ledger.close(u64::MAX));
        Ok(readings)
    }

    /// How the title lies in the leak, while it is being followed.
    pub fn placement(&self) -> Option<Placement> {
        Some(Placement::new(&self.track.as_ref()?.warp, (self.wanted.width, self.wanted.height)))
    }

    fn advance(&mut self, has_ended: bool) -> Result<Vec<Reading>> {
        let mut readings = Vec::new();
        while self.done < self.shots.len() {
            if let Some(track) = self.track.take() {
                self.follow(track, &mut readings)?;
                continue;
            }
            let (span, trial) = (self.search.span(&mut self.reel)?, self.frames(TRIAL));
            if !has_ended && self.shots.len() < self.done + span + trial {
                break;
            }
            match self.search.attempt(&self.shots[self.done..], span, trial, &mut self.reel)? {
                Some((index, track)) => self.catch_up(self.done + index, track, &mut readings)?,
                None => {
                    self.done = self.shots.len().min(self.done + span);
                    self.forget(self.done.saturating_sub(self.frames(BACKLOG)));
                }
            }
        }
        Ok(readings)
    }

    fn follow(&mut self, mut track: Track, readings: &mut Vec<Reading>) -> Result<()> {
        let is_match = self.read(self.done, &mut track, readings)?;
        if self.shots[self.done].number.is_multiple_of(self.frames(1.0) as u64) {
            self.reel.keep_near(track.segment);
        }
        self.done += 1;
        self.doubt = if is_match { self.doubt.saturating_sub(1) } else { self.doubt + 1 };
        if self.doubt == 0 {
            self.search.last_saw(&track);
        }
        self.forget(self.done.saturating_sub(self.doubt));
        if self.doubt > self.frames(PATIENCE) {
            // The search starts just after the doubt did, so that it never finds one frame twice.
            (self.done, self.doubt) = (1, 0);
            readings.extend(self.ledger.close(u64::MAX));
        } else {
            self.track = Some(track);
        }
        Ok(())
    }

    /// Reads the frames that came before the one at which the title was found.
    fn catch_up(&mut self, found: usize, track: Track, readings: &mut Vec<Reading>) -> Result<()> {
        let mut earlier = track.rewound(found);
        self.reel.rewind(track.segment, earlier.frames_before())?;
        for index in 0..found {
            self.read(index, &mut earlier, readings)?;
        }
        self.done = found;
        self.forget(found);
        self.track = Some(track);
        Ok(())
    }

    fn read(&mut self, index: usize, track: &mut Track, readings: &mut Vec<Reading>) -> Result<bool> {
        let shot = &self.shots[index];
        let frame = track.follow(shot, &mut self.reel)?;
        if let Some(frame) = &frame {
            self.ledger.add(shot, &track.warp, frame);
        }
        readings.extend(self.ledger.close(shot.number));
        Ok(frame.is_some())
    }

    fn forget(&mut self, count: usize) {
        self.shots.drain(..count);
        self.done -= count;
    }

    fn frames(&self, seconds: f64) -> usize {
        (seconds * self.wanted.frames_per_second()).ceil().max(3.0) as usize
    }
}
