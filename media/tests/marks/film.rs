//! A made-up film in both variants, and what a pirate's ffmpeg makes of it.

use std::ops::Range;

use catgate_control::Result;
use catgate_core::config::Variant;
use catgate_media::ffmpeg::{self, Format};
use catgate_media::mark::{DEFAULT_STRENGTH, Marker};
use catgate_media::reader::{Options, Placement, Reader, Reading, Segment, Size, Title};

pub const SIZE: Size = (320, 180);
const RATE: u32 = 16;
/// Frames to a position.
pub const GROUP: usize = 8;

/// Noise in several octaves, as a function of a point in pixels of `SIZE`.
pub fn scenery(seed: u64) -> impl Fn(f32, f32) -> u8 {
    let mut random = fastrand::Rng::with_seed(seed);
    let lattice: Vec<_> = (0..256 * 256).map(|_| random.f32() - 0.5).collect();
    move |x, y| {
        let octave = |cell: f32| {
            let (x, y) = (x / cell + cell, y / cell + cell);
            let at = |right, down| lattice[(y as usize + down) % 256 * 256 + (x as usize + right) % 256];
            let (right, down) = (x - (x as usize) as f32, y - (y as usize) as f32);
            let line = |down| at(0, down) + (at(1, down) - at(0, down)) * right;
            line(0) + (line(1) - line(0)) * down
        };
        (128.0 + 90.0 * octave(31.0) + 60.0 * octave(11.0) + 30.0 * octave(4.0)) as u8
    }
}

/// Three squares that wander over scenery, which the camera crosses at `pan` pixels a frame.
pub fn footage(seed: u64, positions: usize, pan: usize) -> Vec<Vec<u8>> {
    let (ground, width) = (scenery(seed), SIZE.0 + pan * positions * GROUP + 64);
    let ground: Vec<_> = (0..width * SIZE.1).map(|at| ground((at % width) as f32, (at / width) as f32)).collect();
    let frame = |number: usize| {
        let mut frame: Vec<_> = ground.chunks(width).flat_map(|row| &row[pan * number..][..SIZE.0]).copied().collect();
        for square in [1.0, 1.7, 2.9] {
            let time = (number as f32 + 40.0 * square + seed as f32) * f32::sqrt(square);
            let (left, top) = (130.0 + 120.0 * (time / 29.0).sin(), 60.0 + 55.0 * (time / 17.7 + square).cos());
            for (line, row) in ground.chunks(width).skip((40.0 * square) as usize).take(56).enumerate() {
                frame[(top as usize + line) * SIZE.0 + left as usize..][..56].copy_from_slice(&row[width - 56..]);
            }
        }
        frame
    };
    (0..positions * GROUP).map(frame).collect()
}

pub struct Film {
    pub variants: [Vec<Vec<u8>>; 2],
    /// The segments of which anything was asked for.
    pub asked: Vec<u64>,
}

impl Film {
    pub fn marked(footage: &[Vec<u8>]) -> Self {
        let (mut marker, mut variants) =
            (Marker::new(&[1; 32], SIZE.0, SIZE.1, DEFAULT_STRENGTH), [footage.to_vec(), footage.to_vec()]);
        let [a, b] = &mut variants;
        a.iter_mut().zip(b).enumerate().for_each(|(frame, (a, b))| marker.split((frame / GROUP) as u64, a, b));
        Self { variants, asked: Vec::new() }
    }

    /// The frames that `viewer` gets.
    pub fn copy(&self, viewer: u64) -> Vec<Vec<u8>> {
        let variant = |frame: usize| usize::from(served(viewer, (frame / GROUP) as u64) == Variant::B);
        (0..self.variants[0].len()).map(|frame| self.variants[variant(frame)][frame].clone()).collect()
    }

    /// Reads `frames` after `filter`, which must keep their size and rate, and after H.264.
    pub fn read(&mut self, frames: &[Vec<u8>], filter: &str, options: Options) -> (Vec<Reading>, Option<Placement>) {
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join("copy"), frames.concat()).unwrap();
        let run = |before: &str, filter: &str, after: &str| {
            let mut command = ffmpeg::command();
            command.current_dir(&folder).args(before.split(' ')).args(["-vf", filter]).args(after.split(' '));
            let run = command.output().unwrap();
            assert!(run.status.success(), "{}", String::from_utf8_lossy(&run.stderr));
            run.stdout
        };
        let input = format!("-f rawvideo -pix_fmt gray -s {}x{} -r {RATE} -i copy", SIZE.0, SIZE.1);
        run(&input, &format!("format=yuv420p,{filter}"), "-c:v libx264 -preset veryfast -crf 23 leak.mp4");
        let leak = run("-i leak.mp4", "format=gray", "-f rawvideo -");

        let format = self.format().unwrap();
        let (mut reader, mut readings, mut placement) = (Reader::new(self, format, options).unwrap(), Vec::new(), None);
        assert_eq!(reader.wanted(), format);
        for frame in leak.chunks(SIZE.0 * SIZE.1) {
            readings.extend(reader.push(frame).unwrap());
            placement = reader.placement().or(placement);
        }
        readings.extend(reader.finish().unwrap());
        (readings, placement)
    }
}

pub fn served(viewer: u64, position: u64) -> Variant {
    if fastrand::Rng::with_seed(viewer << 32 | position).bool() { Variant::B } else { Variant::A }
}

impl Title for Film {
    fn format(&mut self) -> Result<Format> {
        Ok(Format { width: SIZE.0, height: SIZE.1, rate: (RATE, 1) })
    }

    fn segments(&mut self) -> Result<Range<u64>> {
        Ok(0..(self.variants[0].len() / GROUP) as u64)
    }

    fn stills(&mut self, segments: Range<u64>, size: Size) -> Result<Vec<Vec<u8>>> {
        assert_eq!((2 * size.0, 2 * size.1), SIZE);
        self.asked.extend(segments.clone());
        let halved = |frame: &[u8]| {
            let corners = (0..size.0 * size.1).map(|at| 2 * (at / size.0 * SIZE.0 + at % size.0));
            let sum = |corner: usize| [0, 1, SIZE.0, SIZE.0 + 1].map(|step| u16::from(frame[corner + step]));
            corners.map(|corner| (sum(corner).iter().sum::<u16>() / 4) as u8).collect()
        };
        Ok(segments.map(|index| halved(&self.variants[0][index as usize * GROUP])).collect())
    }

    fn segment(&mut self, index: u64, size: Size) -> Result<Option<Segment>> {
        assert_eq!(size, SIZE);
        self.asked.push(index);
        let frames = |frames: &Vec<Vec<u8>>| frames[index as usize * GROUP..][..GROUP].to_vec();
        let is_there = self.segments()?.contains(&index);
        Ok(is_there.then(|| Segment { position: Some(index), frames: self.variants.each_ref().map(frames) }))
    }
}
