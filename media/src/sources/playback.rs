//! Decoding a title's segments for the reader, with one ffmpeg for each variant for as long as they follow on.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::mpsc::{self, Sender};
use std::time::{Duration, Instant};

use catgate_control::{Error, Result};

use super::variants::Variants;
use crate::container;
use crate::decode::{Frames, Next, Source};
use crate::ffmpeg::{self, Format};
use crate::reader::{Segment, Size, Title};

/// A decoder holds back this many frames at most, until it has been fed more.
const HELD_FRAMES: usize = 12;
/// One that gives nothing for this long is fed more all the same.
const HUNGRY_AFTER: Duration = Duration::from_secs(2);
/// How long a live stream's next segment is waited for.
const LIVE_PATIENCE: Duration = Duration::from_secs(12);
const LIVE_POLL: Duration = Duration::from_millis(250);

pub(crate) struct Playback<'v, 'a> {
    variants: &'v mut Variants<'a>,
    format: Option<Format>,
    runs: [Option<Run>; 2],
    /// Until it proves otherwise, each segment is taken to have one key frame.
    has_more_key_frames: bool,
    /// Where a live stream ended when it was last waited for in vain. It is not waited for again until it has moved.
    stalled_at: Option<u64>,
}

impl<'v, 'a> Playback<'v, 'a> {
    pub fn new(variants: &'v mut Variants<'a>) -> Self {
        Self { variants, format: None, runs: [None, None], has_more_key_frames: false, stalled_at: None }
    }

    /// Every frame of one variant of a segment.
    pub fn frames(&mut self, variant: usize, index: u64, size: Size) -> Result<Vec<Vec<u8>>> {
        let rate = self.format()?.frames_per_second();
        let open = self.runs[variant].take().filter(|run| run.size == size && run.next == index && run.next < run.fed);
        let mut run = open.map_or_else(|| Run::start(variant, index, size, rate), Ok)?;
        let frames = run.take(self.variants)?;
        self.runs[variant] = Some(run);
        Ok(frames)
    }

    fn key_frames(&mut self, segments: Range<u64>, size: Size) -> Result<Vec<Vec<u8>>> {
        let mut command = ffmpeg::command();
        command.args(["-skip_frame", "nokey"]);
        let mut frames = self.source(segments)?.filtered(command, "null", size)?;
        std::iter::from_fn(|| frames.next_frame().transpose()).collect()
    }

    fn source(&mut self, segments: Range<u64>) -> Result<Source> {
        let (sender, source) = piped(0);
        for index in segments.clone() {
            let (init, media) = self.variants.clear(0, index)?;
            let _ = sender.send(if index == segments.start { [init, media].concat() } else { media });
        }
        Ok(source)
    }

    /// What a live stream no longer has, or has not yet, is no failure.
    fn unless_gone<T>(&self, outcome: Result<T>, index: u64) -> Result<Option<T>> {
        let listed = self.variants.range();
        let is_old = index < listed.start + (listed.end - listed.start) / 2;
        match outcome {
            Err(_) if self.variants.is_live() && is_old => Ok(None),
            outcome => outcome.map(Some),
        }
    }
}

impl Title for Playback<'_, '_> {
    fn format(&mut self) -> Result<Format> {
        if let Some(format) = self.format {
            return Ok(format);
        }
        let listed = self.variants.range();
        let index = if self.variants.is_live() { listed.end.saturating_sub(1) } else { listed.start };
        let format = self.source(index..index + 1)?.probe()?.format;
        Ok(*self.format.insert(format))
    }

    fn segments(&mut self) -> Result<Range<u64>> {
        self.variants.refresh()
    }

    fn stills(&mut self, segments: Range<u64>, size: Size) -> Result<Vec<Vec<u8>>> {
        let (mut stills, mut start) = (Vec::new(), segments.start);
        while start < segments.end {
            let end = (start + 1..segments.end).find(|&index| !follows(self.variants, index)).unwrap_or(segments.end);
            let quick = (!self.has_more_key_frames).then(|| self.key_frames(start..end, size).ok()).flatten();
            self.has_more_key_frames |= quick.as_ref().is_some_and(|frames| frames.len() as u64 > end - start);
            match quick.filter(|frames| frames.len() as u64 == end - start) {
                Some(frames) => stills.extend(frames),
                None => {
                    for index in start..end {
                        let frames = self.frames(0, index, size);
                        let first = self.unless_gone(frames, index)?.and_then(|frames| frames.into_iter().next());
                        stills.push(first.unwrap_or_else(|| vec![0; size.0 * size.1]));
                    }
                }
            }
            start = end;
        }
        Ok(stills)
    }

    fn segment(&mut self, index: u64, size: Size) -> Result<Option<Segment>> {
        let began = Instant::now();
        while index >= self.variants.range().end && index >= self.variants.refresh()?.end {
            let end = Some(self.variants.range().end);
            if !self.variants.is_live() || self.stalled_at == end || began.elapsed() >= LIVE_PATIENCE {
                self.stalled_at = end;
                return Ok(None);
            }
            std::thread::sleep(LIVE_POLL);
        }
        if index < self.variants.range().start {
            return Ok(None);
        }
        let mut decode = || {
            let position = self.variants.position(index)?;
            let mut frames = [self.frames(0, index, size)?, self.frames(1, index, size)?];
            let common = frames[0].len().min(frames[1].len());
            frames.iter_mut().for_each(|frames| frames.truncate(common));
            Ok(Segment { position, frames })
        };
        let segment = decode();
        self.unless_gone(segment, index)
    }
}

/// One decoder, which is fed a little ahead of the segment that it is giving.
struct Run {
    variant: usize,
    size: Size,
    rate: f64,
    /// The segment that it gives next, and the one that it is fed next.
    next: u64,
    fed: u64,
    /// How many frames each segment between those has.
    counts: VecDeque<usize>,
    input: Option<Sender<Vec<u8>>>,
    has_init: bool,
    frames: Frames,
}

impl Run {
    fn start(variant: usize, index: u64, size: Size, rate: f64) -> Result<Self> {
        let ((input, source), mut command) = (piped(variant), ffmpeg::command());
        command.args(["-analyzeduration", "100000", "-fpsprobesize", "0", "-threads", "2"]);
        let (frames, input, counts) = (source.filtered(command, "null", size)?, Some(input), VecDeque::new());
        Ok(Self { variant, size, rate, next: index, fed: index, counts, input, has_init: false, frames })
    }

    fn take(&mut self, variants: &mut Variants) -> Result<Vec<Vec<u8>>> {
        if self.fed == self.next {
            self.feed(variants)?;
        }
        let count = self.counts.pop_front().unwrap_or_default();
        while self.input.is_some() && self.counts.iter().sum::<usize>() < HELD_FRAMES {
            self.feed_ahead(variants);
        }
        let mut frames = Vec::new();
        while frames.len() < count {
            match self.frames.next_within(HUNGRY_AFTER)? {
                Next::Frame(frame) => frames.push(frame),
                Next::NotYet => self.feed_ahead(variants),
                Next::End if frames.is_empty() => {
                    return Err(Error::new("a segment of the title has no pictures")
                        .help("check that the copy is whole and is not encrypted"));
                }
                Next::End => break,
            }
        }
        self.next += 1;
        Ok(frames)
    }

    /// Where there is no more to feed it, the end of its input makes it give up what it holds.
    fn feed_ahead(&mut self, variants: &mut Variants) {
        if self.input.is_some() && self.fed >= variants.range().end {
            let _ = variants.refresh();
        }
        if self.input.is_none() || !follows(variants, self.fed) || self.feed(variants).is_err() {
            self.input = None;
        }
    }

    fn feed(&mut self, variants: &mut Variants) -> Result<()> {
        let (init, media) = variants.clear(self.variant, self.fed)?;
        let promised = variants.part(self.fed).map_or(0.0, |part| part.media.seconds) * self.rate;
        // Lengths in a manifest are rounded, and a container may count fields.
        let counted = container::video_frames(&init, &media).filter(|&count| count > 0);
        let counted = counted.filter(|&count| promised == 0.0 || (count as f64) < 1.5 * promised + 2.0);
        self.counts.push_back(counted.unwrap_or(promised.round().max(1.0) as usize));
        let bytes = if std::mem::replace(&mut self.has_init, true) { media } else { [init, media].concat() };
        let _ = self.input.as_ref().map(|input| input.send(bytes));
        self.fed += 1;
        Ok(())
    }
}

fn piped(variant: usize) -> (Sender<Vec<u8>>, Source) {
    let (sender, pieces) = mpsc::channel();
    (sender, Source::piped(format!("variant {}", ["A", "B"][variant]), pieces, Duration::MAX))
}

fn follows(variants: &Variants, index: u64) -> bool {
    let earlier = index.checked_sub(1).and_then(|index| variants.part(index));
    variants.part(index).zip(earlier).is_some_and(|(part, earlier)| part.follows(earlier))
}
