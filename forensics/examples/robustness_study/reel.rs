//! A title made from real footage, and copies of it as viewers get them.

use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::process::Stdio;

use catgate_core::config::Variant;
use catgate_media::mark::{DEFAULT_STRENGTH, Marker};
use serde::{Deserialize, Serialize};

use crate::work::{Result, decoding_seconds, ffmpeg, kept, timed};

pub const SIZE: (usize, usize) = (640, 360);
pub const RATE: usize = 20;
pub const SOURCE: &str = "source.y4m";
pub const MARK_KEY: [u8; 32] = [0x5a; 32];
/// The hardest scene, since an encoder sends next to nothing of what stands still.
const FIXED_CAMERA: &str = "vtest.avi";

/// A file, the second at which to start, and how many to take.
type Scene = (&'static str, usize, usize);

pub struct Plan {
    pub name: &'static str,
    pub scenes: &'static [Scene],
    pub positions_a_second: usize,
    pub bound: f64,
}

pub const LONG: Plan = Plan {
    name: "80 one-second positions",
    scenes: &[
        ("cockatoo.mp4", 0, 14),
        (FIXED_CAMERA, 0, 20),
        ("cityCC0.mpg", 0, 7),
        ("box.mp4", 0, 14),
        ("bigbuckbunny.mp4", 0, 5),
        (FIXED_CAMERA, 40, 20),
    ],
    positions_a_second: 1,
    bound: 1e-6,
};
pub const SHORT: Plan = Plan {
    name: "60 half-second positions",
    scenes: &[
        ("box.mp4", 6, 5),
        (FIXED_CAMERA, 22, 15),
        ("cockatoo.mp4", 2, 5),
        ("cityCC0.mpg", 1, 3),
        ("bigbuckbunny.mp4", 2, 2),
    ],
    positions_a_second: 2,
    bound: 1e-2,
};
/// The mark and the reader were tuned on these, so here they are only the wrong title.
pub const ANOTHER: &[Scene] = &[("bikes.mp4", 0, 9), ("cup.mp4", 0, 7)];

pub struct Reel {
    pub plan: &'static Plan,
    pub folder: PathBuf,
    pub costs: Costs,
}

/// In seconds of processor time.
#[derive(Default, Serialize, Deserialize)]
pub struct Costs {
    pub preparing: f64,
    pub decoding_variants: f64,
}

impl Reel {
    pub fn open(plan: &'static Plan, footage: &Path, study: &Path) -> Result<Self> {
        let folder = study.join(plan.name.replace(' ', "-"));
        std::fs::create_dir_all(&folder)?;
        let reel = Self { plan, folder, costs: Costs::default() };
        let costs = kept(&reel.folder.join("title.json"), || {
            reel.join(plan.scenes, footage, SOURCE)?;
            let ((), preparing) = timed(|| reel.mark())?;
            let mut decoding_variants = 0.0;
            for (name, variant) in [("a.mp4", Variant::A), ("b.mp4", Variant::B)] {
                reel.copy(name, |_| variant)?;
                decoding_variants += decoding_seconds(&reel.folder, name)?;
            }
            Ok(Costs { preparing, decoding_variants })
        })?;
        Ok(Self { costs, ..reel })
    }

    /// Frames to a position.
    pub fn group(&self) -> usize {
        RATE / self.plan.positions_a_second
    }

    /// The options that fill `folder` with segments, with the encoder's settings of `watermark prepare`.
    pub fn encoder(&self, folder: &str) -> Result<String> {
        std::fs::create_dir_all(self.folder.join(folder))?;
        let group = self.group();
        Ok(format!(
            "-c:v libx264 -preset veryfast -crf 20 -x264-params keyint={group}:min-keyint={group}:scenecut=0:stitchable=1 \
             -f hls -hls_time 0.1 -hls_list_size 0 -hls_segment_type fmp4 -hls_segment_filename {folder}/seg_%d.m4s \
             {folder}/index.m3u8"
        ))
    }

    /// One decoder feeds the marker, which feeds an encoder for each variant.
    fn mark(&self) -> Result<()> {
        let ((width, height), luma) = (SIZE, SIZE.0 * SIZE.1);
        let command = |options: String| {
            let mut command = catgate_media::ffmpeg::command();
            command.current_dir(&self.folder).args(options.split_whitespace());
            command
        };
        let mut encoders = Vec::new();
        for variant in ["a", "b"] {
            let input = format!("-y -f rawvideo -s {width}x{height} -r {RATE} -i pipe:0");
            encoders.push(command(format!("{input} {}", self.encoder(variant)?)).stdin(Stdio::piped()).spawn()?);
        }
        let mut decoder = command(format!("-i {SOURCE} -f rawvideo -")).stdout(Stdio::piped()).spawn()?;
        let mut frames = decoder.stdout.take().ok_or("ffmpeg has no output")?;
        let mut marker = Marker::new(&MARK_KEY, width, height, DEFAULT_STRENGTH);
        let (mut a, mut b) = (vec![0; luma * 3 / 2], vec![0; luma * 3 / 2]);
        for frame in 0..self.positions().len() * self.group() {
            frames.read_exact(&mut a)?;
            b[luma..].copy_from_slice(&a[luma..]);
            marker.split((frame / self.group()) as u64, &mut a[..luma], &mut b[..luma]);
            for (encoder, frame) in encoders.iter_mut().zip([&a, &b]) {
                encoder.stdin.as_mut().ok_or("ffmpeg has no input")?.write_all(frame)?;
            }
        }
        drop(frames);
        for mut process in encoders.into_iter().chain([decoder]) {
            if !process.wait()?.success() {
                return Err("ffmpeg could not make the variants".into());
            }
        }
        Ok(())
    }

    /// For each position, whether it is from the fixed camera.
    pub fn positions(&self) -> Vec<bool> {
        let each = |&(file, _, seconds): &Scene| vec![file == FIXED_CAMERA; seconds * self.plan.positions_a_second];
        self.plan.scenes.iter().flat_map(each).collect()
    }

    /// Writes the segments that one viewer is served, as one file.
    pub fn copy(&self, name: &str, served: impl Fn(u64) -> Variant) -> Result<()> {
        let mut bytes = std::fs::read(self.folder.join("a/init.mp4"))?;
        for position in 0..self.positions().len() as u64 {
            let variant = if served(position) == Variant::A { "a" } else { "b" };
            bytes.extend(std::fs::read(self.folder.join(format!("{variant}/seg_{position}.m4s")))?);
        }
        Ok(std::fs::write(self.folder.join(name), bytes)?)
    }

    /// Each scene fills the picture, at its own speed.
    pub fn join(&self, scenes: &[Scene], footage: &Path, name: &str) -> Result<()> {
        let (width, height) = SIZE;
        let cut = |(index, (_, start, seconds)): (usize, &Scene)| {
            format!(
                "[{index}:v]setpts=PTS-STARTPTS,trim={start},scale={width}:{height}:force_original_aspect_ratio=increase,\
                 crop={width}:{height},setsar=1,format=yuv420p,fps={RATE},trim=end_frame={},setpts=PTS-STARTPTS[s{index}];",
                seconds * RATE
            )
        };
        let cuts: String = scenes.iter().enumerate().map(cut).collect();
        let labels: String = (0..scenes.len()).map(|index| format!("[s{index}]")).collect();
        let graph = format!("{cuts}{labels}concat=n={},setpts=N/{RATE}/TB", scenes.len());
        let files: Vec<_> = scenes.iter().map(|(file, ..)| footage.join(file)).collect();
        let files: Vec<_> = files.iter().map(PathBuf::as_path).collect();
        ffmpeg(&self.folder, &files, Some(&graph), &format!("-r {RATE} {name}")).map(drop)
    }
}
