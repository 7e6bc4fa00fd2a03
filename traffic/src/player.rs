//! When a player asks for what.

use std::ops::Range;

use fastrand::Rng;

use crate::clock::{MIDNIGHT, SECOND};

const AUDIO: usize = 0;
const RENDITIONS: Range<usize> = 1..4;

#[derive(Clone, Debug)]
pub struct Title {
    pub folder: String,
    pub is_live: bool,
    pub segment_ms: i64,
    pub packaging: Packaging,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Packaging {
    Numbered,
    /// DASH, with segments named by their time.
    Timed,
    /// Audio and video are in one segment.
    Muxed,
    /// Each track is one file.
    ByteRanges,
}

#[derive(Clone, Copy, Debug)]
pub enum File {
    Master,
    Playlist { track: usize },
    Segment { track: usize, number: i64 },
}

#[derive(Clone, Debug)]
pub struct Player {
    /// Milliseconds into the title at which it starts, or for a live one, behind the newest segment.
    pub offset: i64,
    /// It fetches until it holds `buffer` milliseconds, and again once it has played `slack` of them.
    pub buffer: i64,
    pub slack: i64,
    /// How many times faster than playback it can download.
    pub speed: i64,
    /// Of a thousand segments.
    pub retries: u32,
    pub seeks: u32,
}

impl Title {
    pub fn any(random: &mut Rng) -> Self {
        let is_live = random.u8(..10) < 3;
        let packaging = match random.u8(..100) {
            0..10 => Packaging::Muxed,
            10..30 => Packaging::Timed,
            30..35 if !is_live => Packaging::ByteRanges,
            _ => Packaging::Numbered,
        };
        let folder = format!("/{}_{}/", if is_live { "live/channel" } else { "vod/title" }, random.u32(..500));
        Self { folder, is_live, segment_ms: [2, 4, 6, 6][random.usize(..4)] * SECOND, packaging }
    }
}

impl Packaging {
    pub fn name(self) -> &'static str {
        match self {
            Self::Numbered | Self::Timed => "separate audio",
            Self::Muxed => "muxed audio",
            Self::ByteRanges => "byte ranges",
        }
    }
}

impl File {
    /// Audio and video each keep a connection of their own.
    pub fn connection(self) -> usize {
        usize::from(matches!(self, Self::Playlist { track: AUDIO } | Self::Segment { track: AUDIO, .. }))
    }
}

impl Player {
    pub fn any(random: &mut Rng, title: &Title) -> Self {
        let (offset, buffer, slack) = match random.u8(..10) {
            _ if title.is_live => (3 * title.segment_ms + random.i64(0..12 * SECOND), 0, 0),
            0..2 => (random.i64(0..3600 * SECOND), 60 * SECOND, 30 * SECOND),
            _ => (random.i64(0..3600 * SECOND), 30 * SECOND, 0),
        };
        Self { offset, buffer, slack, speed: random.i64(3..20), retries: random.u32(..20), seeks: random.u32(..6) }
    }

    /// Each request, roughly in order. The last field says that it is a second try.
    pub fn play(&self, random: &mut Rng, title: &Title, during: Range<i64>) -> Vec<(i64, File, bool)> {
        let (mut now, mut video, length) = (during.start, random.usize(RENDITIONS), title.segment_ms);
        let mut number = if title.is_live { now - MIDNIGHT - self.offset + 100 * length } else { self.offset } / length;
        let (mut requests, mut held) = (vec![(now, File::Master, false)], 0);
        // Some players leave a live segment a while before they ask for it.
        let delay = random.i64(0..length) + if random.bool() { self.offset - 3 * length } else { 0 };
        while now < during.end {
            if random.u8(..40) == 0 {
                video = random.usize(RENDITIONS);
            }
            // Now and then the page is reloaded.
            if random.u16(..500) == 0 {
                requests.push((now, File::Master, false));
            }
            let download = length / self.speed;
            for track in [video, AUDIO].into_iter().take(if title.packaging == Packaging::Muxed { 1 } else { 2 }) {
                if title.is_live || requests.len() < 4 {
                    requests.push((now + random.i64(1..50), File::Playlist { track }, false));
                }
                // Requests that are sent close together can arrive the other way round.
                let (arrival, segment) = (now + random.i64(50..450), File::Segment { track, number });
                requests.push((arrival, segment, false));
                if random.u32(..1000) < self.retries {
                    requests.push((arrival + random.i64(500..3000), segment, true));
                }
            }
            (number, held, now) = (number + 1, held + length - download, now + download);
            if title.is_live {
                now = now.max(MIDNIGHT + (number - 99) * length + delay);
            } else if random.u32(..1000) < self.seeks {
                (number, held) = ((number + random.i64(-120 * SECOND..120 * SECOND) / length).max(0), 0);
            } else if held >= self.buffer {
                (now, held) = (now + held - (self.buffer - self.slack), self.buffer - self.slack);
            }
        }
        requests
    }
}
