//! Following several logs at once, as they grow.

use std::io::{self, ErrorKind};
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::time::{Duration, Instant};

use catgate_control::progress::Progress;
use catgate_control::{Error, Result};

use super::tail::Tail;
use super::{Record, Unpacker};
use crate::input::{self, Fault, Faults, Line};

const LINES_QUEUED: usize = 4096;

/// Each file is read from its start. Its reader stops at the first line after this is dropped.
pub struct Follower {
    files: Vec<(PathBuf, Faults, Unpacker)>,
    has_records: bool,
    events: Receiver<(usize, Event)>,
}

enum Event {
    Line(u64, std::result::Result<String, Fault>),
    Failed(Error),
}

impl Follower {
    pub fn start(paths: &[PathBuf]) -> Result<Self> {
        super::check_readable(paths)?;
        let (sender, events) = mpsc::sync_channel(LINES_QUEUED);
        for (index, path) in paths.iter().cloned().enumerate() {
            let sender = sender.clone();
            let reader = move || {
                if let Err(error) = send_lines(&path, index, &sender) {
                    let _ = sender.send((index, Event::Failed(error)));
                }
            };
            std::thread::Builder::new().spawn(reader).map_err(|cause| Error::file("follow", &paths[index], cause))?;
        }
        let files = paths.iter().map(|path| (path.clone(), Faults::default(), Unpacker::default())).collect();
        Ok(Self { files, has_records: false, events })
    }

    /// Gives `visit` the records that arrive within `period`. It breaks once all input has ended, as only a pipe's does,
    /// and it is then an error if there was no record.
    pub fn read_for(&mut self, period: Duration, mut visit: impl FnMut(&Record, &str)) -> Result<ControlFlow<()>> {
        let end = Instant::now() + period;
        let mut take = |_: u64, json: &str, _: &mut Faults| {
            let (record, json) = Record::parse(json)?;
            self.has_records = true;
            visit(&record, json);
            Ok(())
        };
        loop {
            let Some(left) = end.checked_duration_since(Instant::now()) else { return Ok(ControlFlow::Continue(())) };
            match self.events.recv_timeout(left) {
                Ok((index, Event::Line(number, line))) => {
                    let (_, faults, unpacker) = &mut self.files[index];
                    unpacker.read(number, line.as_deref().map_err(|fault| *fault), faults, &mut take);
                }
                Ok((_, Event::Failed(error))) => return Err(error),
                Err(RecvTimeoutError::Timeout) => return Ok(ControlFlow::Continue(())),
                Err(RecvTimeoutError::Disconnected) => break,
            }
        }
        self.files.iter_mut().for_each(|(_, faults, unpacker)| unpacker.finish(faults, &mut take));
        if self.has_records {
            return Ok(ControlFlow::Break(()));
        }
        let paths: Vec<_> = self.files.iter().map(|(path, ..)| path.clone()).collect();
        Err(super::nothing_read(&paths, &self.take_warnings()))
    }

    /// The broken lines since this was last called.
    pub fn take_warnings(&mut self) -> Vec<String> {
        self.files.iter_mut().flat_map(|(path, faults, _)| std::mem::take(faults).describe(path)).collect()
    }
}

fn send_lines(path: &Path, index: usize, sender: &SyncSender<(usize, Event)>) -> Result<()> {
    let failed = |cause: io::Error| Error::file("read", path, cause);
    let send = |number, line: Line| match sender.send((index, Event::Line(number, line.map(String::from)))) {
        Ok(()) => ControlFlow::Continue(()),
        Err(_) => ControlFlow::Break(()),
    };
    if path == Path::new("-") || !path.is_file() {
        return input::split_lines(input::open(path, Progress::Hidden)?, send).map_err(failed);
    }
    loop {
        let mut tail = match Tail::open(path) {
            // It was rotated once more, and its successor is not there yet.
            Err(cause) if cause.kind() == ErrorKind::NotFound => {
                std::thread::sleep(super::tail::POLL);
                continue;
            }
            opened => opened.map_err(failed)?,
        };
        let mut flow = ControlFlow::Continue(());
        let read = input::split_lines(&mut tail, |number, line| {
            flow = send(number, line);
            flow
        });
        read.map_err(failed)?;
        if flow.is_break() {
            return Ok(());
        }
        // Damaged gzip ends the lines early, and would do so again at once.
        io::copy(&mut tail, &mut io::sink()).map_err(failed)?;
    }
}
