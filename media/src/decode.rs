//! What ffmpeg decodes. Media that someone else made can open nothing but itself.

use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::time::{Duration, Instant};

use catgate_control::{Error, Result};

use crate::ffmpeg::{self, Format, Process};

/// Containers that hold their own media. Playlists, scripts and lists of pictures name other files, and are left out.
pub(crate) const CONTAINERS: &str = "mov,matroska,mpegts,flv,live_flv,avi,asf,mpeg,mpegvideo,ogg,nut,mxf,yuv4mpegpipe,\
                                     h264,hevc,ivf,obu,av1,m4v,gif,apng,rm,wtv,dv,wav,mp3,aac,flac";
/// The colour tags that ffmpeg's `showinfo` and `setparams` spell alike.
const COLOURS: [&str; 8] =
    ["bt709", "bt470bg", "smpte170m", "bt2020", "bt2020nc", "smpte2084", "arib-std-b67", "iec61966-2-1"];
/// A higher rate is only the clock of a file whose frames come unevenly.
const FASTEST: f64 = 240.0;
const MOST_PROBED_BYTES: usize = 128 << 20;
const GLANCE: Duration = Duration::from_millis(50);

pub(crate) enum Source {
    /// The operator's own file, in any form that ffmpeg reads.
    Own(PathBuf),
    /// Anyone's file.
    File(PathBuf),
    Piped(Pipe),
}

/// Media that arrives in pieces, and only once.
pub(crate) struct Pipe {
    name: String,
    /// What a probe has taken, which the decoder needs too.
    head: Vec<u8>,
    rest: Receiver<Vec<u8>>,
    /// After this long with no piece, it has ended.
    patience: Duration,
}

/// What a source holds.
#[derive(Clone, Debug)]
pub(crate) struct Shape {
    pub format: Format,
    /// A pixel's width over its height.
    pub pixel_aspect: f64,
    pub has_sound: bool,
    pub seconds: Option<f64>,
    /// Its colour tags, as options of the `setparams` filter.
    pub colours: Vec<String>,
}

impl Source {
    /// `name` is how messages speak of it.
    pub fn piped(name: String, rest: Receiver<Vec<u8>>, patience: Duration) -> Self {
        Self::Piped(Pipe { name, head: Vec::new(), rest, patience })
    }

    pub fn probe(&mut self) -> Result<Shape> {
        let mut command = ffmpeg::command();
        command.args(["-v", "level+info", "-hide_banner", "-nostats"]);
        let job = format!("decode {}", self.open(&mut command)?);
        command.args(["-map", "0:V:0", "-map", "0:a:0?", "-vf", "showinfo=checksum=0", "-frames:v", "1"]);
        let mut process = Process::start(command.args(["-c:a", "copy", "-f", "framecrc", "pipe:1"]), job)?;
        let mut output = process.take_output();
        let listing = std::thread::spawn(move || {
            let mut listing = String::new();
            let _ = output.by_ref().take(1 << 20).read_to_string(&mut listing);
            let _ = std::io::copy(&mut output, &mut std::io::sink());
            listing
        });
        if let Self::Piped(pipe) = self {
            pipe.lend(&mut process)?;
        }
        process.finish()?;
        let shape = Shape::read(&listing.join().unwrap_or_default(), &process.messages());
        shape.ok_or_else(|| Error::new(format!("ffmpeg cannot {}: it has no frames", process.job)))
    }

    /// Runs `command`, which has any options for the input, with this as its input and then `outputs`.
    pub fn start(self, mut command: Command, outputs: &[&str]) -> Result<Process> {
        let job = format!("decode {}", self.open(&mut command)?);
        let mut process = Process::start(command.args(outputs), job)?;
        if let Self::Piped(Pipe { head, rest, patience, .. }) = self {
            let mut input = process.take_input()?;
            let mut pieces = [head].into_iter().chain(std::iter::from_fn(move || rest.recv_timeout(patience).ok()));
            // A write fails once ffmpeg has had enough, or has something to say itself.
            std::thread::spawn(move || pieces.try_for_each(|piece| input.write_all(&piece)));
        }
        Ok(process)
    }

    /// The brightness of each frame, at a steady rate. A jump in the source's clock is closed up.
    pub fn frames(self, Format { width, height, rate: (frames, seconds) }: Format) -> Result<Frames> {
        let step = format!("if(between(PTS-PREV_INPTS,0,2/TB),PTS-PREV_INPTS,{seconds}/{frames}/TB)");
        let filter = format!("setpts='if(N,PREV_OUTPTS+{step},0)',fps={frames}/{seconds}");
        self.filtered(ffmpeg::command(), &filter, (width, height))
    }

    /// The brightness of each frame that `filter` gives, whatever its time.
    pub fn filtered(self, command: Command, filter: &str, (width, height): (usize, usize)) -> Result<Frames> {
        let filter = format!("{filter},scale={width}:{height}:flags=area,format=gray");
        let outputs = ["-map", "0:V:0", "-vf", &filter, "-fps_mode", "passthrough", "-f", "rawvideo", "pipe:1"];
        let mut process = self.start(command, &outputs)?;
        let (mut output, (sender, frames)) = (process.take_output(), mpsc::sync_channel(32));
        std::thread::spawn(move || {
            loop {
                let mut frame = vec![0; (width * height).max(1)];
                if output.read_exact(&mut frame).is_err() || sender.send(frame).is_err() {
                    break;
                }
            }
        });
        Ok(Frames { process, frames })
    }

    /// Adds the input to a command, and returns its name.
    fn open(&self, command: &mut Command) -> Result<String> {
        if !matches!(self, Self::Own(_)) {
            command.args(["-format_whitelist", CONTAINERS]);
        }
        match self {
            Self::Own(path) | Self::File(path) => {
                command.args(ffmpeg::file_input(path)?);
                Ok(name_of(path))
            }
            Self::Piped(pipe) => {
                command.args(["-protocol_whitelist", "pipe", "-i", "pipe:0"]).stdin(Stdio::piped());
                Ok(pipe.name.clone())
            }
        }
    }
}

pub(crate) fn name_of(path: &Path) -> String {
    format!("`{}`", path.display())
}

/// Sends all that `reader` gives, until it ends or nobody listens.
pub(crate) fn pour(mut reader: impl Read, sender: &SyncSender<Vec<u8>>) -> std::io::Result<()> {
    let mut buffer = vec![0; 64 << 10];
    loop {
        let length = reader.read(&mut buffer)?;
        if length == 0 || sender.send(buffer[..length].into()).is_err() {
            return Ok(());
        }
    }
}

impl Pipe {
    /// Feeds a probe until it has seen enough, and keeps what it was fed.
    fn lend(&mut self, probe: &mut Process) -> Result<()> {
        let (mut input, mut heard) = (probe.take_input()?, Instant::now());
        while !probe.ends_within(Duration::ZERO)
            && heard.elapsed() < self.patience
            && self.head.len() < MOST_PROBED_BYTES
        {
            match self.rest.recv_timeout(GLANCE) {
                Ok(piece) => {
                    self.head.extend(&piece);
                    let _ = input.write_all(&piece);
                    heard = Instant::now();
                }
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => break,
            }
        }
        Ok(())
    }
}

impl Shape {
    /// From the output of the `framecrc` format, and what ffmpeg said meanwhile.
    fn read(listing: &str, said: &str) -> Option<Self> {
        let pair = |name: &str, between: char| -> Option<(u32, u32)> {
            let (one, other) = listing.lines().find_map(|line| line.strip_prefix(name))?.trim().split_once(between)?;
            Some((one.parse().ok()?, other.parse().ok()?)).filter(|&(one, other)| one > 0 && other > 0)
        };
        listing.lines().find(|line| line.starts_with("0,"))?;
        let ((width, height), (seconds, frames)) = (pair("#dimensions 0:", 'x')?, pair("#tb 0:", '/')?);
        let rate = if f64::from(frames) / f64::from(seconds) > FASTEST { (30, 1) } else { (frames, seconds) };
        let word_after = |label: &str| said.split_once(label)?.1.split([' ', ',', '\n']).next();
        let clock =
            |time: &str| time.split(':').try_fold(0.0, |sum, part| Some(60.0 * sum + part.parse::<f64>().ok()?));
        let tags =
            [("color_space:", "colorspace"), ("color_primaries:", "color_primaries"), ("color_trc:", "color_trc")];
        let tag = |(label, option)| Some(format!("{option}={}", word_after(label).filter(|it| COLOURS.contains(it))?));
        Some(Self {
            format: Format { width: width as usize, height: height as usize, rate },
            pixel_aspect: pair("#sar 0:", '/').map_or(1.0, |(wide, high)| f64::from(wide) / f64::from(high)),
            has_sound: listing.contains("#media_type 1: audio"),
            seconds: word_after("  Duration: ").and_then(clock),
            colours: tags.into_iter().filter_map(tag).collect(),
        })
    }
}

pub(crate) struct Frames {
    process: Process,
    frames: Receiver<Vec<u8>>,
}

pub(crate) enum Next {
    Frame(Vec<u8>),
    NotYet,
    End,
}

impl Frames {
    pub fn next_frame(&mut self) -> Result<Option<Vec<u8>>> {
        self.frames.recv().map_or_else(|_| self.process.finish().map(|()| None), |frame| Ok(Some(frame)))
    }

    pub fn next_within(&mut self, patience: Duration) -> Result<Next> {
        match self.frames.recv_timeout(patience) {
            Ok(frame) => Ok(Next::Frame(frame)),
            Err(RecvTimeoutError::Timeout) => Ok(Next::NotYet),
            Err(RecvTimeoutError::Disconnected) => self.process.finish().map(|()| Next::End),
        }
    }
}
