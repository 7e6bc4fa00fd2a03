//! A few moments of a leak, for people to look at.

use std::collections::VecDeque;
use std::io::Read;
use std::sync::mpsc;
use std::time::Duration;

use catgate_control::Result;

use crate::decode::Source;
use crate::ffmpeg;
use crate::reader::{Exhibit, Reading, Size};

const EXHIBITS: usize = 3;

#[derive(Default)]
pub struct Exhibits {
    kept: VecDeque<Reading>,
    offered: u64,
    /// One in 2 to this power is kept.
    thinning: u32,
}

impl std::fmt::Debug for Exhibits {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_list().entries(self.kept.iter().map(|reading| reading.position)).finish()
    }
}

impl Exhibits {
    /// Takes the reading's exhibit, if it is one of an even spread.
    pub fn offer(&mut self, reading: &mut Reading) {
        let Some(exhibit) = reading.exhibit.take().filter(|_| reading.variant.is_some()) else { return };
        self.offered += 1;
        if (self.offered - 1).trailing_zeros() >= self.thinning {
            self.kept.push_back(Reading { exhibit: Some(exhibit), ..*reading });
        }
        if self.kept.len() > 4 * EXHIBITS {
            self.kept = std::mem::take(&mut self.kept).into_iter().step_by(2).collect();
            self.thinning += 1;
        }
    }

    /// Takes the reading's exhibit, and forgets old ones.
    pub fn offer_latest(&mut self, reading: &mut Reading) {
        let Some(exhibit) = reading.exhibit.take().filter(|_| reading.variant.is_some()) else { return };
        self.kept.push_back(Reading { exhibit: Some(exhibit), ..*reading });
        self.kept.drain(..self.kept.len().saturating_sub(8 * EXHIBITS));
    }

    /// Each with its moment, in the leak's order.
    pub fn chosen(&self) -> impl Iterator<Item = (&Reading, &Exhibit)> {
        let count = EXHIBITS.min(self.kept.len());
        let middles = (0..count).map(move |index| &self.kept[(2 * index + 1) * self.kept.len() / (2 * count)]);
        middles.filter_map(|reading| Some((reading, reading.exhibit.as_ref()?)))
    }
}

/// A grey picture as a JPEG file.
pub fn jpeg(pixels: &[u8], (width, height): Size) -> Result<Vec<u8>> {
    let (sender, pieces) = mpsc::channel();
    let _ = sender.send([format!("YUV4MPEG2 W{width} H{height} F1:1 Cmono\nFRAME\n").as_bytes(), pixels].concat());
    drop(sender);
    let outputs = ["-pix_fmt", "yuvj420p", "-q:v", "3", "-f", "mjpeg", "pipe:1"];
    let mut process = Source::piped("a frame".into(), pieces, Duration::MAX).start(ffmpeg::command(), &outputs)?;
    let mut file = Vec::new();
    let _ = process.output.read_to_end(&mut file);
    process.finish().map(|()| file)
}
