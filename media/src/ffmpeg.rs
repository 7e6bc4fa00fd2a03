//! Running ffmpeg. Users' text reaches it only as the name of what it is to open.

use std::ffi::OsString;
use std::fs::File;
use std::io::{self, BufRead, BufReader, ErrorKind, Read, Seek};
use std::path::Path;
use std::process::{Child, ChildStdin, Command, Stdio};
use std::time::{Duration, Instant};

use catgate_control::{Error, Result};
use catgate_core::text::quoted;

const MOST_MESSAGE_BYTES: u64 = 256 << 10;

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
    pub output: Box<dyn BufRead + Send>,
    /// A file, since a full pipe would stall it.
    messages: File,
    /// What it is doing, to follow "ffmpeg cannot".
    pub(crate) job: String,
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
        Ok(Self { child, output: Box::new(output), messages, job })
    }

    /// Its standard input, where the command asked for a pipe.
    pub(crate) fn take_input(&mut self) -> Result<ChildStdin> {
        self.child.stdin.take().ok_or_else(|| Error::new("cannot run ffmpeg: it has no input"))
    }

    /// Its output, for another thread to read.
    pub(crate) fn take_output(&mut self) -> Box<dyn BufRead + Send> {
        std::mem::replace(&mut self.output, Box::new(io::empty()))
    }

    pub(crate) fn ends_within(&mut self, patience: Duration) -> bool {
        let began = Instant::now();
        while matches!(self.child.try_wait(), Ok(None)) {
            if began.elapsed() >= patience {
                return false;
            }
            std::thread::sleep(Duration::from_millis(20));
        }
        true
    }

    /// What it wrote to standard error, once it has ended.
    pub(crate) fn messages(&mut self) -> String {
        let mut said = Vec::new();
        let _ = self.messages.rewind().and_then(|()| (&self.messages).take(MOST_MESSAGE_BYTES).read_to_end(&mut said));
        String::from_utf8_lossy(&said).into()
    }

    /// Waits for the end, and gives ffmpeg's own first words if it failed.
    pub fn finish(&mut self) -> Result<()> {
        let succeeded = io::copy(&mut self.output, &mut io::sink())
            .and_then(|_| self.child.wait())
            .is_ok_and(|status| status.success());
        if succeeded {
            return Ok(());
        }
        let said = self.messages();
        // Where it was asked to say more than its errors, each line has its level.
        let labelled =
            said.lines().find_map(|line| Some(line.split_once("[error] ").or(line.split_once("[fatal] "))?.1));
        let cause = match labelled.or(said.lines().next()).unwrap_or_default() {
            _ if said.contains("matches no streams") => "it has no video".into(),
            _ if said.contains("not on whitelist") => "it is of a kind that could open other files or addresses".into(),
            line => quoted(line),
        };
        Err(Error::new(format!("ffmpeg cannot {}: {cause}", self.job)))
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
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
}
