//! What the manifests need to know of a rendition or of the sound.

use std::collections::VecDeque;
use std::path::PathBuf;

use super::ladder::Picture;

pub(super) const SOUND_KILOBITS: u32 = 128;
pub(super) const SOUND_HERTZ: u32 = 48_000;
pub(super) const SOUND_CODEC: &str = "mp4a.40.2";

#[derive(Default)]
pub(super) struct Track {
    /// Empty, or ending in a slash.
    pub folder: String,
    /// `None` for the sound.
    pub picture: Option<Picture>,
    pub codec: String,
    /// Ticks to a second.
    pub timescale: u64,
    pub init_bytes: u64,
    /// Those that are listed.
    pub segments: VecDeque<Entry>,
    /// The files of each that has left a live window, and the second after which no player can want them.
    pub retired: VecDeque<(f64, Vec<PathBuf>)>,
}

pub(super) struct Entry {
    pub number: u64,
    pub name: String,
    pub start: u64,
    pub ticks: u64,
    /// Where it starts in its file.
    pub offset: u64,
    pub bytes: u64,
}

/// What is true of the whole title.
pub(super) struct Programme {
    pub names: super::names::Names,
    pub rate: (u32, u32),
    pub segment_seconds: f64,
    pub live: Option<Live>,
}

pub(super) struct Live {
    pub window_seconds: f64,
    /// When the first frame was shown.
    pub started: jiff::Timestamp,
    pub has_ended: bool,
}

impl Track {
    pub fn seconds(&self, ticks: u64) -> f64 {
        ticks as f64 / self.timescale as f64
    }

    /// When its last segment ends.
    pub fn end(&self) -> f64 {
        self.segments.back().map_or(0.0, |last| self.seconds(last.start + last.ticks))
    }

    /// Its peak in bits a second. What a live stream will need is not known, so there it is the encoder's limit.
    pub fn bandwidth(&self, programme: &Programme) -> u64 {
        if programme.live.is_some() {
            return 1100 * u64::from(self.picture.map_or(SOUND_KILOBITS, |picture| picture.kilobits));
        }
        // A short last segment is mostly its key frame.
        let rate = |entry: &Entry| 8.0 * entry.bytes as f64 / self.seconds(entry.ticks).max(programme.segment_seconds);
        self.segments.iter().map(rate).fold(1.0, f64::max).ceil() as u64
    }
}
