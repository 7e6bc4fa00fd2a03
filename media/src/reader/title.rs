//! What the reader asks of a title, and the few segments that it keeps decoded.

use std::cell::OnceCell;
use std::collections::BTreeMap;
use std::ops::Range;
use std::rc::Rc;

use catgate_control::{Error, Result};

use super::thumbnail::Thumbnail;
use crate::ffmpeg::Format;
use crate::plane::{Plane, Size};

/// One rendition of a title or channel. Its segments have indices that rise by one, and need not be their positions.
/// Every frame is 8-bit grey, with no padding.
pub trait Title {
    /// The rendition's own size and rate.
    fn format(&mut self) -> Result<Format>;
    /// The segments that can be had now.
    fn segments(&mut self) -> Result<Range<u64>>;
    /// The first frame of variant A in each of `segments`.
    fn stills(&mut self, segments: Range<u64>, size: Size) -> Result<Vec<Vec<u8>>>;
    /// `None` if it is past the end, or has left a live window. Segments are asked for in order, except after a search.
    fn segment(&mut self, index: u64, size: Size) -> Result<Option<Segment>>;
}

pub struct Segment {
    /// `None` where every viewer gets the same variant.
    pub position: Option<u64>,
    /// A's frames, and B's.
    pub frames: [Vec<Vec<u8>>; 2],
}

struct Decoded {
    index: u64,
    size: Size,
    segment: Segment,
    thumbnails: Vec<OnceCell<Thumbnail>>,
}

/// One frame of the title, in both variants.
#[derive(Clone)]
pub struct Frame {
    decoded: Rc<Decoded>,
    /// Counted from the start of its segment.
    pub number: usize,
}

impl Frame {
    pub fn segment(&self) -> u64 {
        self.decoded.index
    }

    pub fn position(&self) -> Option<u64> {
        self.decoded.segment.position
    }

    pub fn variants(&self) -> [&[u8]; 2] {
        self.decoded.segment.frames.each_ref().map(|frames| frames[self.number].as_slice())
    }

    /// The mean of A and B, so that nothing fitted to it leans towards either.
    pub fn middle(&self) -> Plane {
        let ([a, b], (width, height)) = (self.variants(), self.decoded.size);
        let values = a.iter().zip(b).map(|(&a, &b)| f32::from(u16::from(a) + u16::from(b)) / 2.0).collect();
        Plane { width, height, values }
    }

    pub fn thumbnail(&self) -> &Thumbnail {
        self.decoded.thumbnails[self.number].get_or_init(|| Thumbnail::new(&self.middle().halved(), None))
    }
}

/// The title as one run of frames, decoded as they are needed.
pub struct Reel<'a> {
    pub title: &'a mut dyn Title,
    /// The size at which pictures are compared.
    pub size: Size,
    pub frames_per_second: f32,
    /// The segments that could be had when it was last asked. A live title has more by now.
    pub available: Range<u64>,
    /// The number of frames in the longest segment so far.
    pub longest: usize,
    kept: BTreeMap<u64, Option<Rc<Decoded>>>,
}

impl<'a> Reel<'a> {
    pub fn new(title: &'a mut dyn Title, size: Size, frames_per_second: f32) -> Self {
        Self { title, size, frames_per_second, available: 0..0, longest: 1, kept: BTreeMap::new() }
    }

    /// The frame that comes `offset` frames after the start of a segment, or before it.
    pub fn frame(&mut self, mut segment: u64, mut offset: isize) -> Result<Option<Frame>> {
        while offset < 0 {
            let Some(before) = segment.checked_sub(1) else { return Ok(None) };
            let Some(decoded) = self.load(before)? else { return Ok(None) };
            (segment, offset) = (before, offset + decoded.thumbnails.len().cast_signed());
        }
        let mut number = offset.unsigned_abs();
        while let Some(decoded) = self.load(segment)? {
            if number < decoded.thumbnails.len() {
                return Ok(Some(Frame { decoded, number }));
            }
            let Some(next) = segment.checked_add(1) else { break };
            (segment, number) = (next, number - decoded.thumbnails.len());
        }
        Ok(None)
    }

    /// Loads the segments that hold `frames` before `segment`, in the order that is cheap to decode.
    pub fn rewind(&mut self, segment: u64, frames: usize) -> Result<()> {
        let first = segment.saturating_sub(frames.div_ceil(self.longest) as u64);
        (first..=segment).try_for_each(|index| self.load(index).map(drop))
    }

    /// Drops what is over two seconds from `segment`, and forgets which segments were missing.
    pub fn keep_near(&mut self, segment: u64) {
        let reach = (2.0 * self.frames_per_second / self.longest as f32).ceil() as u64;
        self.kept.retain(|index, decoded| decoded.is_some() && index.abs_diff(segment) <= reach);
    }

    fn load(&mut self, index: u64) -> Result<Option<Rc<Decoded>>> {
        if index < self.available.start {
            return Ok(None);
        }
        if let Some(decoded) = self.kept.get(&index) {
            return Ok(decoded.clone());
        }
        let (size, segment) = (self.size, self.title.segment(index, self.size)?);
        if segment
            .iter()
            .flat_map(|segment| segment.frames.iter().flatten())
            .any(|frame| frame.len() != size.0 * size.1)
        {
            return Err(Error::new(format!("a frame of segment {index} was decoded at the wrong size")));
        }
        let decoded = segment.and_then(|segment| {
            let count = segment.frames[0].len().min(segment.frames[1].len());
            self.longest = self.longest.max(count);
            (count > 0).then(|| Rc::new(Decoded { index, size, segment, thumbnails: vec![OnceCell::new(); count] }))
        });
        self.kept.insert(index, decoded.clone());
        Ok(decoded)
    }
}
