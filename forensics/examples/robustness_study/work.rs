//! Running ffmpeg, timing work, and keeping results so that a study can be taken up again.

use std::path::Path;

use catgate_control::files::{self, Access};
use catgate_media::ffmpeg;
use serde::Serialize;
use serde::de::DeserializeOwned;

pub type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

/// Runs in `folder`, and gives what it printed. The words of `options` go between the graph and the output.
pub fn ffmpeg(folder: &Path, inputs: &[&Path], graph: Option<&str>, options: &str) -> Result<String> {
    let mut command = ffmpeg::command();
    command.current_dir(folder).arg("-y");
    for input in inputs {
        command.args(ffmpeg::file_input(&folder.join(input))?);
    }
    command.args(graph.iter().flat_map(|graph| ["-filter_complex", graph]));
    let run = command.arg("-an").args(options.split_whitespace()).output()?;
    if !run.status.success() {
        return Err(format!("ffmpeg failed: {}", String::from_utf8_lossy(&run.stderr)).into());
    }
    Ok(String::from_utf8_lossy(&run.stdout).into())
}

/// The seconds of processor time that it takes, with those of the processes that it starts. It needs Linux.
pub fn timed<T>(work: impl FnOnce() -> Result<T>) -> Result<(T, f64)> {
    let ticks = || -> Result<f64> {
        let stat = std::fs::read_to_string("/proc/self/stat")?;
        let fields = stat.rsplit(')').next().unwrap_or_default().split_whitespace();
        fields.skip(11).take(4).map(|field| Ok(field.parse::<f64>()?)).sum()
    };
    let (before, result) = (ticks()?, work()?);
    Ok((result, (ticks()? - before) / 100.0))
}

pub fn decoding_seconds(folder: &Path, video: &str) -> Result<f64> {
    Ok(timed(|| ffmpeg(folder, &[video.as_ref()], None, "-f null -"))?.1)
}

/// What `work` gave in an earlier run, or else what it gives now.
pub fn kept<T: Serialize + DeserializeOwned>(file: &Path, work: impl FnOnce() -> Result<T>) -> Result<T> {
    if let Ok(earlier) = std::fs::read(file) {
        return Ok(serde_json::from_slice(&earlier)?);
    }
    eprintln!("Working on {}", file.display());
    let result = work()?;
    files::replace(file, serde_json::to_string(&result)?, Access::Public)?;
    Ok(result)
}
