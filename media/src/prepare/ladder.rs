//! The renditions to make.

use std::str::FromStr;

use catgate_control::{Error, Result};
use catgate_core::text::quoted;

use crate::decode::Shape;

/// Below the source's own height.
const USUAL_HEIGHTS: [usize; 6] = [1440, 1080, 720, 480, 360, 240];
const MOST_RUNGS: usize = 8;
/// What H.264 allows.
const WIDEST: usize = 8192;

/// A rendition that was asked for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Rung {
    pub height: usize,
    /// The most that it may take in a second. The default follows its size.
    pub kilobits: Option<u32>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Picture {
    pub width: usize,
    pub height: usize,
    pub kilobits: u32,
}

impl FromStr for Rung {
    type Err = Error;

    /// `720`, `720p`, `720:3000k` or `720:3M`.
    fn from_str(text: &str) -> Result<Self> {
        let read = || {
            let lower = text.trim().to_ascii_lowercase();
            let (height, rate) = lower.split_once(':').map_or((&*lower, None), |(height, rate)| (height, Some(rate)));
            let height = height.trim_end_matches('p').parse().ok().filter(|lines| (16..=4320).contains(lines))?;
            let kilobits = |rate: &str| {
                let (number, unit) =
                    rate.strip_suffix('m').map_or((rate.trim_end_matches('k'), 1.0), |it| (it, 1000.0));
                Some((number.parse::<f64>().ok()? * unit) as u32).filter(|rate| (20..=200_000).contains(rate))
            };
            Some(Self { height, kilobits: rate.map_or(Some(None), |rate| kilobits(rate).map(Some))? })
        };
        read().ok_or_else(|| {
            Error::new(format!(
                "expected a height and perhaps a bitrate, such as 720 or 720:3000k, got {}",
                quoted(text)
            ))
        })
    }
}

/// Tallest first. Each has square pixels, and the even sides that H.264 in 4:2:0 needs.
pub(super) fn pictures(asked: &[Rung], source: &Shape) -> Result<Vec<Picture>> {
    let tallest = source.format.height.next_multiple_of(2);
    let lower = USUAL_HEIGHTS.into_iter().filter(|height| 5 * height <= 4 * tallest);
    let usual: Vec<_> = [tallest].into_iter().chain(lower).map(|height| Rung { height, kilobits: None }).collect();
    let aspect = source.format.width as f64 * source.pixel_aspect / source.format.height as f64;
    let picture = |rung: &Rung| {
        let height = rung.height.next_multiple_of(2);
        let width = (2 * (aspect * height as f64 / 2.0).round() as usize).max(2);
        if height > tallest || width > WIDEST {
            return Err(Error::new(format!("cannot make {width}x{height} from a video of {tallest} lines"))
                .help("give --ladder heights that are no more than the video's own"));
        }
        let load = (width * height) as f64 / (1920.0 * 1080.0) * (source.format.frames_per_second() / 30.0).max(1.0);
        Ok(Picture { width, height, kilobits: rung.kilobits.unwrap_or((6000.0 * load.powf(0.75)).max(100.0) as u32) })
    };
    let mut pictures: Vec<_> =
        if asked.is_empty() { &usual } else { asked }.iter().map(picture).collect::<Result<_>>()?;
    pictures.sort_by_key(|picture| std::cmp::Reverse(picture.height));
    if pictures.len() > MOST_RUNGS || pictures.windows(2).any(|pair| pair[0].height == pair[1].height) {
        return Err(Error::new(format!("a ladder has at most {MOST_RUNGS} renditions, each of its own height")));
    }
    Ok(pictures)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ffmpeg::Format;

    fn sizes(asked: &str, (width, height): (usize, usize), pixel_aspect: f64) -> Result<Vec<(usize, usize)>> {
        let format = Format { width, height, rate: (25, 1) };
        let source = Shape { format, pixel_aspect, has_sound: false, seconds: None, colours: Vec::new() };
        let asked: Vec<_> = asked.split_terminator(',').map(str::parse).collect::<Result<_>>()?;
        Ok(pictures(&asked, &source)?.iter().map(|picture| (picture.width, picture.height)).collect())
    }

    #[test]
    fn the_usual_ladder_steps_down_from_the_source_and_keeps_its_shape() {
        let expected = [(1920, 1080), (1280, 720), (854, 480), (640, 360), (426, 240)];
        assert_eq!(sizes("", (1920, 1080), 1.0).unwrap(), expected);
        assert_eq!(sizes("", (720, 576), 64.0 / 45.0).unwrap(), [(1024, 576), (640, 360), (426, 240)]);
        assert_eq!(sizes("", (321, 181), 1.0).unwrap(), [(322, 182)]);
    }

    #[test]
    fn a_ladder_is_sorted_and_a_mistake_in_it_is_refused() {
        assert_eq!(sizes("360P:800k, 720:2.5M", (1280, 720), 1.0).unwrap(), [(1280, 720), (640, 360)]);
        for wrong in ["1080", "360,360", "360:", "360:3000000", "hd", "0", "360:NaN"] {
            assert!(sizes(wrong, (1280, 720), 1.0).is_err(), "{wrong}");
        }
    }
}
