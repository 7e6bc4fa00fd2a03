//! A title's fingerprints, and the file that keeps them.

use std::io::{BufRead, BufReader, Read};
use std::path::Path;

use catgate_control::files::{self, Access};
use catgate_control::progress::Progress;
use catgate_control::{Error, Result};
use serde::{Deserialize, Serialize};

use crate::sources::{Playback, Variants};

const VERSION: u32 = 1;
pub(super) const GRID: (usize, usize) = (12, 8);
pub(super) const CELLS: usize = GRID.0 * GRID.1;
pub(super) const SAMPLES_A_SECOND: f64 = 4.0;
/// A sample counts brightness in this many steps to a level.
pub(super) const STEPS: f32 = 16.0;
/// Of a live stream, only this much before its edge is looked at.
const LIVE_SECONDS: f64 = 300.0;

/// The first line of the file.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Header {
    v: u32,
    pub title: String,
    /// The route's host, if it has one, and its path.
    pub route: String,
    /// Its pictures keep changing, so none are kept, and they are taken when they are needed.
    pub live: bool,
    /// How many follow the line, each as 12 by 8 little-endian 16-bit numbers.
    samples: usize,
}

pub struct Prints {
    pub header: Header,
    /// The mean brightness of each cell in each quarter of a second.
    pub(super) samples: Vec<[u16; CELLS]>,
}

impl Prints {
    /// Decodes variant A of the whole title, or of a live one's last minutes.
    pub fn take(title: &str, route: String, variants: &mut Variants, progress: Progress) -> Result<Self> {
        let (live, ends) = (variants.is_live(), variants.ends().collect::<Vec<_>>());
        let from = ends.last().filter(|_| live).map_or(0.0, |(_, end)| end - LIVE_SECONDS);
        let task =
            progress.task(&format!("Fingerprinting {}", catgate_core::text::quoted(title)), Some(ends.len() as u64));
        let (mut playback, mut start) = (Playback::new(variants), 0.0);
        let (mut samples, mut sums, mut count) = (Vec::new(), [0.0_f32; CELLS], 0.0);
        let mut origin = None;
        for (index, end) in ends {
            let frames = match (end > from).then(|| playback.frames(0, index, (2 * GRID.0, 2 * GRID.1))) {
                Some(Err(error)) if !live => return Err(error),
                decoded => decoded.and_then(Result::ok).unwrap_or_default(),
            };
            for (frame, pixels) in frames.iter().enumerate() {
                for (at, &pixel) in pixels.iter().enumerate() {
                    sums[at / (4 * GRID.0) * GRID.0 + at % (2 * GRID.0) / 2] += f32::from(pixel) / 4.0;
                }
                count += 1.0;
                let until =
                    start + (end - start) * (frame + 1) as f64 / frames.len() as f64 - *origin.get_or_insert(start);
                let due = (until * SAMPLES_A_SECOND + 0.01) as usize;
                if due > samples.len() {
                    samples.resize(due.min(samples.len() + 64), sums.map(|sum| (STEPS * sum / count).round() as u16));
                    (sums, count) = ([0.0; CELLS], 0.0);
                }
            }
            start = end;
            task.advance(1);
        }
        Ok(Self { header: Header { v: VERSION, title: title.into(), route, live, samples: samples.len() }, samples })
    }

    pub fn seconds(&self) -> f64 {
        self.samples.len() as f64 / SAMPLES_A_SECOND
    }

    pub fn write(&self, path: &Path) -> Result<()> {
        let samples = if self.header.live { &[] } else { &self.samples[..] };
        let header = serde_json::json!(Header { samples: samples.len(), ..self.header.clone() });
        let numbers = samples.iter().flatten().flat_map(|level| level.to_le_bytes());
        files::replace(path, format!("{header}\n").bytes().chain(numbers).collect::<Vec<_>>(), Access::Public)
    }

    pub fn read(path: &Path) -> Result<Self> {
        let (mut line, mut numbers) = (Vec::new(), Vec::new());
        let read = std::fs::File::open(path).map(BufReader::new).and_then(|mut file| {
            file.read_until(b'\n', &mut line)?;
            file.read_to_end(&mut numbers)
        });
        read.map_err(|cause| Error::file("read", path, cause))?;
        let header: serde_json::Value = serde_json::from_slice(&line).unwrap_or_default();
        if header["v"].as_u64().is_some_and(|version| version > VERSION.into()) {
            return Err(Error::file("read", path, "it was written by a newer catgate"));
        }
        let header = serde_json::from_value::<Header>(header).ok();
        let header = header.filter(|header| header.samples.checked_mul(2 * CELLS) == Some(numbers.len()));
        let header = header.ok_or_else(|| Error::file("read", path, "it is damaged, or holds no fingerprints"))?;
        let sample =
            |bytes: &[u8]| std::array::from_fn(|cell| u16::from_le_bytes([bytes[2 * cell], bytes[2 * cell + 1]]));
        Ok(Self { header, samples: numbers.chunks(2 * CELLS).map(sample).collect() })
    }
}
