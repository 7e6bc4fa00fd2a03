//! The file of revocations: a header line, then a line of JSON for each change. Writers append under a lock.

use std::fs::File;
use std::io::{ErrorKind, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::Change;
use crate::files::{self, Access, Lock};
use crate::policy::to_json;
use crate::{Error, Result};

const VERSION: u32 = 1;
/// Enough of what was read to notice that the file has been replaced.
const TAIL_BYTES: usize = 256;

#[derive(Serialize, Deserialize)]
struct Header {
    version: u32,
    /// The least that the journal's sequence can be, so that dropping lapsed lines never turns it back.
    #[serde(default)]
    sequence: u64,
}

pub(super) struct Journal {
    path: PathBuf,
    changes: Vec<Change>,
    read: Position,
}

/// How far the file has been read.
#[derive(Clone, Default)]
struct Position {
    bytes: u64,
    line_breaks: usize,
    tail: Vec<u8>,
    /// The header's, once there is one.
    least_sequence: Option<u64>,
    last_sequence: u64,
}

impl Journal {
    pub fn new(path: &Path) -> Self {
        Self { path: path.to_owned(), changes: Vec::new(), read: Position::default() }
    }

    pub fn changes(&self) -> &[Change] {
        &self.changes
    }

    pub fn sequence(&self) -> u64 {
        self.read.last_sequence.max(self.read.least_sequence.unwrap_or_default())
    }

    /// Reads on, and returns the place of the first new change: 0 after starting again, and `None` if nothing is new.
    pub fn catch_up(&mut self) -> Result<Option<usize>> {
        let (from, unread) = match self.unread() {
            // A journal that was there and has gone is a fault, not an amnesty.
            Err(cause) if cause.kind() == ErrorKind::NotFound && self.read.bytes == 0 => return Ok(None),
            read => read.map_err(|cause| Error::file("read", &self.path, cause))?,
        };
        let (is_afresh, had_sequence) = (from.bytes == 0, self.sequence());
        let (to, changes) = self.parse(from, &unread)?;
        self.read = to;
        let kept = if is_afresh { 0 } else { self.changes.len() };
        let is_news = !changes.is_empty() || kept != self.changes.len() || self.sequence() != had_sequence;
        self.changes.truncate(kept);
        self.changes.extend(changes);
        Ok(is_news.then_some(kept))
    }

    /// The bytes after the place that was reached, or all of them if the file is no longer the one that was read.
    fn unread(&self) -> std::io::Result<(Position, Vec<u8>)> {
        let (mut file, mut bytes) = (File::open(&self.path)?, Vec::new());
        file.seek(SeekFrom::Start(self.read.bytes - self.read.tail.len() as u64))?;
        file.read_to_end(&mut bytes)?;
        if bytes.starts_with(&self.read.tail) {
            bytes.drain(..self.read.tail.len());
            return Ok((self.read.clone(), bytes));
        }
        bytes.clear();
        file.rewind()?;
        file.read_to_end(&mut bytes)?;
        Ok((Position::default(), bytes))
    }

    fn parse(&self, mut at: Position, bytes: &[u8]) -> Result<(Position, Vec<Change>)> {
        let (mut changes, mut used) = (Vec::new(), 0);
        for raw in bytes.split_inclusive(|&byte| byte == b'\n') {
            let line = raw.strip_prefix("\u{feff}".as_bytes()).unwrap_or(raw).trim_ascii();
            let is_finished = raw.ends_with(b"\n");
            let fault = |cause: String| {
                Error::file("read", &self.path, format!("line {}: {cause}", at.line_breaks + 1))
                    .help("`catgate revoke` writes this file, in UTF-8: mend the line, or restore the file")
            };
            if !is_finished && at.least_sequence.is_some() && is_cut_short(line) {
                break;
            } else if line.is_empty() {
            } else if at.least_sequence.is_none() {
                at.least_sequence = Some(read_header(line).map_err(fault)?.sequence);
            } else {
                let change: Change = serde_json::from_slice(line).map_err(|cause| fault(without_place(&cause)))?;
                if change.sequence <= at.last_sequence {
                    return Err(fault(format!("sequence {} comes after {}", change.sequence, at.last_sequence)));
                }
                at.last_sequence = change.sequence;
                changes.push(change);
            }
            used += raw.len();
            at.line_breaks += usize::from(is_finished);
        }
        if at.least_sequence.is_none() {
            return Err(Error::file("read", &self.path, "it is empty").help("restore it, or delete it to start afresh"));
        }
        at.bytes += used as u64;
        at.tail.extend(&bytes[used.saturating_sub(TAIL_BYTES)..used]);
        at.tail.drain(..at.tail.len().saturating_sub(TAIL_BYTES));
        Ok((at, changes))
    }

    /// Waits for any other writer. The lock has a file of its own, since the journal's is sometimes replaced.
    pub fn lock(&self) -> Result<Lock> {
        let journal = self.path.canonicalize().unwrap_or_else(|_| self.path.clone());
        let (folder, name) = (files::folder_of(&journal), journal.file_name().unwrap_or_default());
        Lock::wait(&folder.join(format!(".{}.lock", name.display())))
    }

    /// The caller has caught up since taking the lock.
    pub fn append(&self, _: &Lock, changes: &[Change]) -> Result<()> {
        if self.read.least_sequence.is_none() {
            return self.write_whole(changes);
        }
        let start = if self.read.tail.ends_with(b"\n") { "" } else { "\n" };
        let written = File::options().append(true).open(&self.path).and_then(|mut file| {
            // Anything past what was read is half a line from a writer that died, and was never acknowledged.
            file.set_len(self.read.bytes)?;
            file.write_all(format!("{start}{}", lines(changes)).as_bytes())?;
            file.sync_data()
        });
        written.map_err(|cause| Error::file("write", &self.path, cause))
    }

    pub fn rewrite(&self, _: &Lock, keep: impl Fn(&Change) -> bool) -> Result<()> {
        self.write_whole(self.changes.iter().filter(|change| keep(change)))
    }

    fn write_whole<'a>(&self, changes: impl IntoIterator<Item = &'a Change>) -> Result<()> {
        let header = to_json(&Header { version: VERSION, sequence: self.sequence() });
        files::replace(&self.path, format!("{header}\n{}", lines(changes)), Access::Public)
    }
}

fn lines<'a>(changes: impl IntoIterator<Item = &'a Change>) -> String {
    changes.into_iter().map(|change| to_json(change) + "\n").collect()
}

/// A write that is under way, or that a crash ended. A power cut can leave zeros in its place.
fn is_cut_short(line: &[u8]) -> bool {
    line.contains(&0) || serde_json::from_slice::<serde::de::IgnoredAny>(line).is_err_and(|cause| cause.is_eof())
}

fn read_header(line: &[u8]) -> std::result::Result<Header, String> {
    match serde_json::from_slice::<Header>(line) {
        Ok(header) if header.version == VERSION => Ok(header),
        Ok(header) => Err(format!("the file has version {}, and this catgate reads version {VERSION}", header.version)),
        Err(_) => Err(format!(r#"expected the header, {{"version":{VERSION}}}"#)),
    }
}

/// serde counts lines within the one that it was given.
fn without_place(cause: &serde_json::Error) -> String {
    cause.to_string().replace(" at line 1 column", " at column")
}
