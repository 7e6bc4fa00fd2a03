//! The first mark, in its own layout: a fixed grid of lighter and darker blocks, in one HLS rendition with its sound.
//!
//! It can be seen in flat areas, and is not built to resist a determined attacker.

use std::io::BufRead;
use std::path::Path;

use catgate_control::files::folder_of;
use catgate_control::progress::Progress;
use catgate_control::{Error, Result};
use sha2::{Digest, Sha256};

use crate::decode::Source;
use crate::ffmpeg::{self, Format, Process};
use crate::folder::check_unused;
use crate::playlist::Playlist;

/// Encoders at low rates leave finer changes out.
const GRID: (usize, usize) = (16, 10);
const PLAYLIST: &str = "index.m3u8";
const INIT: &str = "init.mp4";

/// The levels of brightness, out of 255, that each block gains or loses.
pub const DEFAULT_LEVELS: u8 = 3;

/// Fills `folder`, which must be new or empty, and returns the number of segments. A failure leaves it as it was.
pub fn prepare(video: &Path, folder: &Path, segment_seconds: f64, levels: u8, progress: Progress) -> Result<usize> {
    check_unused(folder)?;
    let source = Source::Own(video.into()).probe()?.format;
    // H.264 in 4:2:0 needs even sides.
    let format =
        Format { width: source.width.next_multiple_of(2), height: source.height.next_multiple_of(2), ..source };
    let failed = |cause| Error::file("write", folder, cause);
    std::fs::create_dir_all(folder_of(folder)).map_err(failed)?;
    let stage = tempfile::tempdir_in(folder_of(folder)).map_err(failed)?;
    let title = stage.path().join("title");

    for (variant, sign) in [("a", -1), ("b", 1)] {
        std::fs::create_dir_all(title.join(variant)).map_err(failed)?;
        std::fs::write(stage.path().join("mark.yuv"), mark(sign * levels.cast_signed())).map_err(failed)?;
        encode(video, &title.join(variant), format, segment_seconds, progress)?;
    }
    for shared in [PLAYLIST, INIT] {
        let [a, b] = ["a", "b"].map(|variant| title.join(variant).join(shared));
        if std::fs::read(&a).map_err(failed)? != std::fs::read(&b).map_err(failed)? {
            return Err(Error::new(format!("ffmpeg gave A and B each its own `{shared}`, so they cannot be mixed")));
        }
        std::fs::rename(a, title.join(shared)).and_then(|()| std::fs::remove_file(b)).map_err(failed)?;
    }

    let segments = Playlist::read(&title.join(PLAYLIST))?.segments;
    let rates = segments.iter().flat_map(|(segment, seconds)| {
        ["a", "b"].map(|variant| {
            title.join(variant).join(&segment.path).metadata().map_or(0.0, |file| 8.0 * file.len() as f64 / seconds)
        })
    });
    let (peak, Format { width, height, .. }) = (rates.fold(0.0, f64::max), format);
    let master = format!("#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH={peak:.0},RESOLUTION={width}x{height}\n{PLAYLIST}\n");
    std::fs::write(title.join("master.m3u8"), master).and_then(|()| std::fs::rename(&title, folder)).map_err(failed)?;
    Ok(segments.len())
}

/// One frame in YUV 4:2:0, in which 128 changes nothing. Each block is the opposite of its neighbour to the right
/// or left, so that the two variants are equally bright.
fn mark(amount: i8) -> Vec<u8> {
    let blocks = (0..GRID.0 * GRID.1 / 2).flat_map(|pair| {
        let amount = if Sha256::digest((pair as u32).to_be_bytes())[0] < 128 { amount } else { -amount };
        [amount, -amount].map(|amount| 128_u8.wrapping_add_signed(amount))
    });
    blocks.chain(std::iter::repeat_n(128, GRID.0 * GRID.1 / 2)).collect()
}

/// ffmpeg runs inside `folder`, so that no name of the user's is read as a template.
fn encode(video: &Path, folder: &Path, format: Format, segment_seconds: f64, progress: Progress) -> Result<()> {
    let Format { width, height, rate: (frames, seconds) } = format;
    let group = (segment_seconds * format.frames_per_second()).round().max(1.0);
    // Half a frame short, so that rounding cannot carry a segment past its key frame. The shortfall adds up, which
    // is harmless: a segment can end only on a key frame.
    let cut_after = (group - 0.5) / format.frames_per_second();
    let filter = format!(
        "[0:V:0]fps={frames}/{seconds},scale={width}:{height},format=yuv420p,setsar=1[title];\
         [1]scale={width}:{height}:flags=neighbor,setsar=1[mark];[title][mark]blend=all_mode=grainmerge[marked]"
    );
    let mut command = ffmpeg::command();
    command.current_dir(folder).args(ffmpeg::file_input(video)?);
    command.args([
        "-f",
        "rawvideo",
        "-pix_fmt",
        "yuv420p",
        "-s",
        &format!("{}x{}", GRID.0, GRID.1),
        "-i",
        "../../mark.yuv",
    ]);
    command.args([
        "-filter_complex",
        &filter,
        "-map",
        "[marked]",
        "-map",
        "0:a:0?",
        "-map_metadata",
        "-1",
        "-map_chapters",
        "-1",
    ]);
    // `stitchable` keeps the stream's headers independent of its pictures, so that one init segment serves both.
    command.args(["-c:v", "libx264", "-preset", "veryfast", "-crf", "20", "-x264-params"]);
    command.arg(format!("keyint={group}:min-keyint={group}:scenecut=0:stitchable=1"));
    command.args(["-c:a", "aac", "-ac", "2", "-fflags", "+bitexact", "-progress", "pipe:1"]);
    command.args(["-f", "hls", "-hls_time", &format!("{cut_after:.6}"), "-hls_playlist_type", "vod"]);
    command.args([
        "-hls_segment_type",
        "fmp4",
        "-hls_fmp4_init_filename",
        INIT,
        "-hls_segment_filename",
        "seg_%d.m4s",
        PLAYLIST,
    ]);

    let variant = folder.file_name().unwrap_or_default().to_ascii_uppercase();
    let task = progress.task(&format!("Encoding variant {}, frame", variant.display()), None);
    let (mut process, mut done) = (Process::start(&mut command, format!("encode `{}`", video.display()))?, 0);
    for line in (&mut process.output).lines().map_while(std::io::Result::ok) {
        if let Some(frame) = line.strip_prefix("frame=").and_then(|frame| frame.trim().parse::<u64>().ok()) {
            task.advance(frame.saturating_sub(std::mem::replace(&mut done, frame)));
        }
    }
    process.finish()
}
