//! What is known of a leak.

use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

use catgate_control::Result;
use catgate_control::progress::Progress;
use catgate_media::Variants;

use super::reading::Reading;
use crate::input::Input;

#[derive(Debug)]
pub struct Leak {
    pub reading: Reading,
    pub start: Start,
    pub position_seconds: Option<f64>,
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
    pub fn in_video(video: &Path, variants: &Variants, progress: Progress) -> Result<Self> {
        let marks = catgate_media::read(video, variants, progress)?;
        let mut inputs = vec![Input::of(video)?];
        for playlist in &marks.playlists {
            inputs.push(Input::of(playlist)?);
        }
        for (files, name) in marks.segments.iter().zip(["A", "B"]) {
            let name = format!("the {} segments of variant {name} that were compared", files.len());
            inputs.push(Input::joined(name, files.iter().map(PathBuf::as_path))?);
        }
        Ok(Self {
            reading: Reading(marks.pattern),
            start: Start::Positions(marks.first_position..=marks.first_position),
            position_seconds: Some(marks.position_seconds),
            inputs,
        })
    }
}
