//! What is known of a leak.

use std::ops::RangeInclusive;
use std::path::Path;

use catgate_control::Result;
use catgate_control::progress::Progress;
use catgate_media::Variants;

use super::reading::Reading;
use super::report::Footage;
use crate::input::Input;

#[derive(Debug)]
pub struct Leak {
    pub reading: Reading,
    pub start: Start,
    pub position_seconds: Option<f64>,
    pub footage: Option<Footage>,
    /// The files that it was read from.
    pub inputs: Vec<Input>,
}

/// Where in the title a reading may start.
#[derive(Clone, Debug)]
pub enum Start {
    Unknown,
    /// As they stand in segments' names.
    Numbers(RangeInclusive<u64>),
    Positions(RangeInclusive<u64>),
}

impl Leak {
    /// `hint` is the second of the title near which the video starts.
    pub fn in_video(video: &Path, variants: &mut Variants, hint: Option<f64>, progress: Progress) -> Result<Self> {
        let marks = catgate_media::read(video, variants, hint, progress)?;
        let digests = marks.digests.into_iter().map(|(name, sha256)| Input { name, sha256 });
        let inputs = [Input::of(video)?].into_iter().chain(digests).collect();
        Ok(Self {
            reading: Reading(marks.pattern),
            start: Start::Positions(marks.first_position..=marks.first_position),
            position_seconds: Some(marks.position_seconds),
            footage: Some(Footage { seconds: marks.span, placement: marks.placement, exhibits: marks.exhibits }),
            inputs,
        })
    }
}
