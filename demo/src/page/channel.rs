//! The sample, looped as a live channel in the origin's folder. A player would buffer all of an on-demand title, and
//! then ask the edge for nothing.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Instant;

use catgate_control::Result;
use catgate_control::files::{self, Access};

use crate::sample::FILES;

pub const PLAYLIST: &str = "index.m3u8";

const INIT: &str = "init.mp4";
const SEGMENT_SECONDS: u64 = 2;
/// Segments in the playlist. Twice as many stay on disk, for a player that is behind.
const WINDOW: u64 = 6;

/// Each variant's folder, colour, and letter as rows of three blocks.
const BADGES: [(&str, &str, [u8; 5]); 2] =
    [("a", "0x38bdf8", [0b010, 0b101, 0b111, 0b101, 0b101]), ("b", "0xfbbf24", [0b110, 0b101, 0b110, 0b101, 0b110])];

pub struct Channel {
    /// Whether A and B can be told apart, which takes ffmpeg.
    pub has_badges: bool,
    folder: PathBuf,
    variants: [Reel; 2],
    started: Instant,
    published: u64,
}

/// One loop of one variant.
struct Reel {
    init: Vec<u8>,
    segments: Vec<Vec<u8>>,
}

impl Channel {
    /// `sample` is the sample title's folder.
    pub fn new(folder: PathBuf, sample: &Path) -> Result<Self> {
        let [a, b] = BADGES.map(|(_, colour, letter)| Reel::with_badge(sample, colour, letter));
        let badged = a.zip(b).filter(|(a, b)| a.init == b.init && a.segments.len() == b.segments.len());
        let has_badges = badged.is_some();
        let variants = badged.map_or_else(|| [Reel::plain(), Reel::plain()], Into::into);
        files::create(&folder.join(INIT), &variants[0].init, Access::Public)?;
        let mut channel = Self { has_badges, folder, variants, started: Instant::now(), published: 0 };
        channel.publish()?;
        Ok(channel)
    }

    /// Brings the folder up to date.
    pub fn publish(&mut self) -> Result<()> {
        let due = WINDOW + self.started.elapsed().as_secs() / SEGMENT_SECONDS;
        if due == self.published {
            return Ok(());
        }
        let per_loop = self.variants[0].segments.len() as u64;
        for number in self.published..due {
            for ((name, ..), reel) in BADGES.iter().zip(&self.variants) {
                let file = |number| self.folder.join(name).join(segment(number));
                files::replace(&file(number), &reel.segments[(number % per_loop) as usize], Access::Public)?;
                if let Some(old) = number.checked_sub(2 * WINDOW) {
                    let _ = std::fs::remove_file(file(old));
                }
            }
        }
        self.published = due;

        let first = due - WINDOW;
        let mut playlist = format!(
            "#EXTM3U\n#EXT-X-VERSION:7\n#EXT-X-TARGETDURATION:{SEGMENT_SECONDS}\n#EXT-X-MEDIA-SEQUENCE:{first}\n\
             #EXT-X-DISCONTINUITY-SEQUENCE:{}\n#EXT-X-MAP:URI=\"{INIT}\"\n",
            first / per_loop
        );
        for number in first..due {
            // Timestamps start again with each loop.
            let seam = if number % per_loop == 0 && number != first { "#EXT-X-DISCONTINUITY\n" } else { "" };
            playlist += &format!("{seam}#EXTINF:{SEGMENT_SECONDS}.0,\n{}\n", segment(number));
        }
        files::replace(&self.folder.join(PLAYLIST), playlist, Access::Public)
    }
}

impl Reel {
    fn plain() -> Self {
        let named =
            |start| FILES.iter().filter(move |(name, _)| name.starts_with(start)).map(|(_, file)| file.to_vec());
        Self { init: named(INIT).flatten().collect(), segments: named("seg_").collect() }
    }

    /// `None` where ffmpeg is missing, or cannot encode H.264.
    fn with_badge(sample: &Path, colour: &str, letter: [u8; 5]) -> Option<Self> {
        // Boxes, since `drawtext` needs a font.
        let mut filters = format!("drawbox=12:12:56:56:{colour}:fill");
        for (row, column) in (0..5).flat_map(|row| (0..3).map(move |column| (row, column))) {
            if letter[row] & (0b100 >> column) != 0 {
                filters += &format!(",drawbox={}:{}:8:8:black:fill", 28 + 8 * column, 20 + 8 * row);
            }
        }
        let options = format!(
            "-an -vf {filters} -c:v libx264 -preset veryfast -force_key_frames source -sc_threshold 0 -f hls \
             -hls_time {SEGMENT_SECONDS} -hls_segment_type fmp4 -hls_segment_filename seg_%d.m4s {PLAYLIST}"
        );
        let output = tempfile::tempdir().ok()?;
        let mut ffmpeg = Command::new("ffmpeg");
        ffmpeg.arg("-i").arg(sample.join(PLAYLIST)).args(options.split(' ')).current_dir(output.path());
        ffmpeg.stdin(Stdio::null()).output().ok().filter(|output| output.status.success())?;

        let read = |name: &str| std::fs::read(output.path().join(name)).ok();
        let segments: Vec<_> = (0..).map_while(|number| read(&segment(number))).collect();
        Some(Self { init: read(INIT).filter(|_| !segments.is_empty())?, segments })
    }
}

fn segment(number: u64) -> String {
    format!("seg_{number}.m4s")
}
