//! Running ffmpeg. It may open only local files, and users' text reaches it only as the name of one.

use std::ffi::OsString;
use std::fs::File;
use std::io::{self, BufRead, BufReader, ErrorKind, Read, Seek, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStdout, Command, Stdio};
use std::thread::JoinHandle;

use catgate_control::{Error, Result};
use catgate_core::text::quoted;

use crate::cipher::Cipher;

pub fn is_installed() -> bool {
    command().arg("-version").stdout(Stdio::null()).status().is_ok_and(|status| status.success())
}

pub fn command() -> Command {
    let mut command = Command::new("ffmpeg");
    command.args(["-v", "error", "-nostdin"]).stdin(Stdio::null());
    command
}

/// The arguments that open a file, even one named like an option or a URL.
pub fn file_input(path: &Path) -> Result<[OsString; 4]> {
    let absolute = File::open(path).and_then(|_| std::path::absolute(path));
    let mut url = OsString::from("file:");
    url.push(absolute.map_err(|cause| Error::file("read", path, cause))?);
    Ok(["-protocol_whitelist".into(), "file".into(), "-i".into(), url])
}

/// A running ffmpeg, which is stopped when this is dropped.
pub struct Process {
    child: Child,
    pub output: BufReader<ChildStdout>,
    /// A file, since a full pipe would stall it.
    messages: File,
    feeder: Option<JoinHandle<Result<()>>>,
    /// What it is doing, to follow "ffmpeg cannot".
    job: String,
}

impl Process {
    pub fn start(command: &mut Command, job: String) -> Result<Self> {
        let failed = |cause: io::Error| Error::new(format!("cannot run ffmpeg: {cause}"));
        let messages = tempfile::tempfile().map_err(failed)?;
        let spawned = command.stdout(Stdio::piped()).stderr(messages.try_clone().map_err(failed)?).spawn();
        let mut child = spawned.map_err(|cause| match cause.kind() {
            ErrorKind::NotFound => Error::new("this needs ffmpeg, which is not on the PATH").help("install ffmpeg"),
            _ => failed(cause),
        })?;
        let output = BufReader::new(child.stdout.take().ok_or_else(|| failed(ErrorKind::BrokenPipe.into()))?);
        Ok(Self { child, output, messages, feeder: None, job })
    }

    /// Waits for the end, and gives ffmpeg's own first words if it failed.
    pub fn finish(&mut self) -> Result<()> {
        let succeeded = io::copy(&mut self.output, &mut io::sink())
            .and_then(|_| self.child.wait())
            .is_ok_and(|status| status.success());
        self.feeder.take().and_then(|feeder| feeder.join().ok()).transpose()?;
        if succeeded {
            return Ok(());
        }
        let mut said = Vec::new();
        let _ = self.messages.rewind().and_then(|()| (&self.messages).take(4096).read_to_end(&mut said));
        let said = String::from_utf8_lossy(&said);
        Err(match said.contains("matches no streams") {
            true => Error::new(format!("ffmpeg cannot {}: it has no video", self.job)),
            false => {
                Error::new(format!("ffmpeg cannot {}: {}", self.job, quoted(said.lines().next().unwrap_or_default())))
            }
        })
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

#[derive(Clone)]
pub(super) enum Source {
    File(PathBuf),
    /// An init segment and media segments, which are piped in, decrypted, one after another.
    Segments(Vec<(PathBuf, Option<Cipher>)>),
}

/// A picture's size and rate.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Format {
    pub width: usize,
    pub height: usize,
    /// Frames, in this many seconds.
    pub rate: (u32, u32),
}

impl Format {
    pub fn frames_per_second(&self) -> f64 {
        f64::from(self.rate.0) / f64::from(self.rate.1)
    }

    fn from_y4m(header: &str) -> Option<Self> {
        let field = |letter| header.split_whitespace().skip(1).find_map(|field| field.strip_prefix(letter));
        let (frames, seconds) = field('F')?.split_once(':')?;
        let rate = (frames.parse().ok()?, seconds.parse().ok()?);
        Some(Self { width: field('W')?.parse().ok()?, height: field('H')?.parse().ok()?, rate })
    }
}

impl Source {
    pub fn format(&self) -> Result<Format> {
        let mut process = self.decode(&["-frames:v", "1", "-pix_fmt", "gray", "-f", "yuv4mpegpipe"])?;
        let mut header = String::new();
        let _ = process.output.read_line(&mut header);
        process.finish()?;
        Format::from_y4m(&header).ok_or_else(|| Error::new(format!("ffmpeg cannot {}: it has no frames", process.job)))
    }

    /// The brightness of each frame, at a steady rate from the first.
    pub fn frames(&self, Format { width, height, rate: (frames, seconds) }: Format) -> Result<Frames> {
        let filter =
            format!("setpts=PTS-STARTPTS,fps={frames}/{seconds},scale={width}:{height}:flags=area,format=gray");
        Ok(Frames { process: self.decode(&["-vf", &filter, "-f", "rawvideo"])?, frame: vec![0; width * height] })
    }

    fn decode(&self, output: &[&str]) -> Result<Process> {
        let mut command = command();
        let named = match self {
            Self::File(path) => {
                command.args(file_input(path)?);
                Some(path)
            }
            Self::Segments(paths) => {
                command.args(["-protocol_whitelist", "pipe", "-i", "pipe:0"]).stdin(Stdio::piped());
                paths.last().map(|(path, _)| path)
            }
        };
        let job = format!("decode `{}`", named.map_or(Path::new(""), PathBuf::as_path).display());
        let mut process = Process::start(command.args(["-map", "0:V:0"]).args(output).arg("pipe:1"), job)?;
        if let (Self::Segments(paths), Some(mut pipe)) = (self.clone(), process.child.stdin.take()) {
            let mut feed = move |(path, cipher): &(PathBuf, Option<Cipher>)| {
                let copied = match cipher {
                    Some(cipher) => std::fs::read(path).and_then(|bytes| pipe.write_all(&cipher.decrypt(bytes)?)),
                    None => File::open(path).and_then(|mut file| io::copy(&mut file, &mut pipe)).map(drop),
                };
                match copied {
                    // ffmpeg has had enough, or will say what is wrong.
                    Err(cause) if cause.kind() == ErrorKind::BrokenPipe => Ok(()),
                    copied => copied.map_err(|cause| Error::file("read", path, cause)),
                }
            };
            process.feeder = Some(std::thread::spawn(move || paths.iter().try_for_each(&mut feed)));
        }
        Ok(process)
    }
}

pub struct Frames {
    process: Process,
    frame: Vec<u8>,
}

impl Frames {
    pub fn next_frame(&mut self) -> Result<Option<&[u8]>> {
        match self.process.output.read_exact(&mut self.frame) {
            Ok(()) => Ok(Some(&self.frame)),
            Err(_) => self.process.finish().map(|()| None),
        }
    }

    pub fn skip(&mut self, count: usize) -> Result<()> {
        (0..count).try_for_each(|_| self.next_frame().map(drop))
    }
}
