//! A reel as the reader sees it. It is decoded once for all leaks, and each is charged for that.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::io::Read;
use std::ops::Range;
use std::process::Stdio;

use catgate_control::Error;
use catgate_core::config::Variant;
use catgate_media::ffmpeg::{self, Format};
use catgate_media::reader::{Options, Reader, Segment, Size, Title};

use crate::reel::{RATE, Reel, SIZE};
use crate::work::{self, Result, timed};

pub struct Decoded<'a> {
    pub reel: &'a Reel,
    /// By ffmpeg's options for the input.
    frames: BTreeMap<&'static str, Vec<Vec<u8>>>,
    seconds: f64,
}

impl<'a> Decoded<'a> {
    pub fn new(reel: &'a Reel) -> Self {
        Self { reel, frames: BTreeMap::new(), seconds: 0.0 }
    }

    /// What a leak shows at each position, with no hint of where it starts, and the processor time that it took.
    pub fn read(&mut self, leak: &str) -> Result<(Vec<Option<Variant>>, f64)> {
        let (reel, already) = (self.reel, self.seconds);
        let (readings, seconds) = timed(|| {
            let mut reader = Reader::new(self, format_of(reel, leak)?, Options::default())?;
            let (Format { width, height, rate }, mut readings) = (reader.wanted(), Vec::new());
            decode(reel, &format!("-i {leak}"), &format!("fps={}/{}", rate.0, rate.1), (width, height), |frame| {
                readings.extend(reader.push(frame)?);
                Ok(())
            })?;
            readings.extend(reader.finish()?);
            Ok(readings)
        })?;
        let mut shown = vec![None; reel.positions().len()];
        for reading in readings.iter().filter(|reading| reading.variant.is_some()) {
            shown[reading.position as usize] = reading.variant;
        }
        Ok((shown, seconds + already))
    }

    fn frames(&mut self, input: &'static str, size: Size, range: Range<u64>) -> catgate_control::Result<Vec<Vec<u8>>> {
        if let Entry::Vacant(entry) = self.frames.entry(input) {
            let frames = entry.insert(Vec::new());
            let keep = |frame: &[u8]| {
                frames.push(frame.to_vec());
                Ok(())
            };
            let decoded = timed(|| decode(self.reel, input, "null", size, keep));
            self.seconds += decoded.map_err(|cause| Error::new(cause.to_string()))?.1;
        }
        let frames = self.frames[input].get(range.start as usize..range.end as usize);
        Ok(frames.ok_or_else(|| Error::new(format!("`ffmpeg {input}` gave too few frames")))?.to_vec())
    }
}

impl Title for Decoded<'_> {
    fn format(&mut self) -> catgate_control::Result<Format> {
        Ok(Format { width: SIZE.0, height: SIZE.1, rate: (RATE as u32, 1) })
    }

    fn segments(&mut self) -> catgate_control::Result<Range<u64>> {
        Ok(0..self.reel.positions().len() as u64)
    }

    fn stills(&mut self, segments: Range<u64>, size: Size) -> catgate_control::Result<Vec<Vec<u8>>> {
        self.frames("-skip_frame nokey -i a.mp4", size, segments)
    }

    fn segment(&mut self, index: u64, size: Size) -> catgate_control::Result<Option<Segment>> {
        if !self.segments()?.contains(&index) {
            return Ok(None);
        }
        let group = self.reel.group() as u64;
        let [a, b] = ["-i a.mp4", "-i b.mp4"].map(|input| self.frames(input, size, index * group..(index + 1) * group));
        Ok(Some(Segment { position: Some(index), frames: [a?, b?] }))
    }
}

fn format_of(reel: &Reel, video: &str) -> Result<Format> {
    let header = work::ffmpeg(&reel.folder, &[video.as_ref()], None, "-frames:v 1 -f framecrc -")?;
    let pair = |name: &str, between: char| -> Option<(u32, u32)> {
        let (one, other) = header.lines().find_map(|line| line.strip_prefix(name))?.split_once(between)?;
        one.parse().ok().zip(other.parse().ok())
    };
    let (size, tick) = pair("#dimensions 0: ", 'x').zip(pair("#tb 0: ", '/')).ok_or("the leak has no frames")?;
    Ok(Format { width: size.0 as usize, height: size.1 as usize, rate: (tick.1, tick.0) })
}

fn decode(reel: &Reel, input: &str, filter: &str, size: Size, mut take: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
    let options = format!("{input} -vf {filter},scale={}:{}:flags=area,format=gray", size.0, size.1);
    let mut command = ffmpeg::command();
    command.current_dir(&reel.folder).args(options.split(' ')).args([
        "-fps_mode",
        "passthrough",
        "-f",
        "rawvideo",
        "-",
    ]);
    let mut process = command.stdout(Stdio::piped()).spawn()?;
    let (mut output, mut frame) = (process.stdout.take().ok_or("ffmpeg has no output")?, vec![0; size.0 * size.1]);
    while output.read_exact(&mut frame).is_ok() {
        take(&frame)?;
    }
    if process.wait()?.success() { Ok(()) } else { Err(format!("`ffmpeg {input}` failed").into()) }
}
