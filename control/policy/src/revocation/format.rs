//! The journal's text: a header line, then a line of JSON for each change.

use serde::{Deserialize, Serialize};

use super::change::Change;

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

/// How far a file has been read.
#[derive(Clone, Default)]
pub(super) struct Position {
    pub bytes: u64,
    /// The last of those bytes.
    pub tail: Vec<u8>,
    /// The header's sequence, once there is a header.
    pub swept_at: Option<u64>,
    line_breaks: usize,
    last_sequence: u64,
}

/// All that could be read, whatever was wrong with the rest.
#[derive(Default)]
pub(super) struct Parsed {
    pub end: Position,
    pub changes: Vec<Change>,
    /// The first thing that was wrong.
    pub damage: Option<String>,
    /// A newer catgate wrote it, so nothing was read and nothing may be written.
    pub is_newer: bool,
}

/// Reads the `bytes` that follow `from`.
pub(super) fn parse(from: Position, bytes: &[u8]) -> Parsed {
    let (mut parsed, mut used) = (Parsed { end: from, ..Parsed::default() }, 0);
    for raw in bytes.split_inclusive(|&byte| byte == b'\n') {
        let line = raw.strip_prefix("\u{feff}".as_bytes()).unwrap_or(raw).trim_ascii();
        let is_finished = raw.ends_with(b"\n");
        if parsed.is_newer || !is_finished && parsed.end.swept_at.is_some() && is_cut_short(line) {
            break;
        }
        if let Err(cause) = parsed.add(line) {
            parsed.damage.get_or_insert(format!("line {}: {cause}", parsed.end.line_breaks + 1));
        }
        used += raw.len();
        parsed.end.line_breaks += usize::from(is_finished);
    }
    let end = &mut parsed.end;
    if end.swept_at.is_none() {
        parsed.damage.get_or_insert("it is empty".into());
    }
    end.bytes += used as u64;
    end.tail.extend(&bytes[used.saturating_sub(TAIL_BYTES)..used]);
    end.tail.drain(..end.tail.len().saturating_sub(TAIL_BYTES));
    parsed
}

impl Parsed {
    fn add(&mut self, line: &[u8]) -> Result<(), String> {
        if line.is_empty() {
            return Ok(());
        }
        if self.end.swept_at.is_some() {
            return self.add_change(line);
        }
        let header = serde_json::from_slice::<Header>(line);
        self.end.swept_at = Some(header.as_ref().map_or(0, |header| header.sequence));
        match header.map(|header| header.version) {
            Ok(VERSION) => Ok(()),
            Ok(version) => {
                self.is_newer = version > VERSION;
                Err(format!("the file has version {version}, and this catgate reads version {VERSION}"))
            }
            Err(_) => {
                // The header may be all that is missing.
                let _ = self.add_change(line);
                Err(format!(r#"expected the header, {{"version":{VERSION}}}"#))
            }
        }
    }

    fn add_change(&mut self, line: &[u8]) -> Result<(), String> {
        // serde counts lines within the one that it was given.
        let change: Change = serde_json::from_slice(line)
            .map_err(|cause| cause.to_string().replace(" at line 1 column", " at column"))?;
        let (written, last) = (change.sequence, self.end.last_sequence);
        // An undo that is out of its place could lift a later revocation.
        if written > last || !change.undo {
            self.end.last_sequence = written.max(last.saturating_add(1));
            self.changes.push(Change { sequence: self.end.last_sequence, ..change });
        }
        if written > last { Ok(()) } else { Err(format!("sequence {written} comes after {last}")) }
    }
}

pub(super) fn header(swept_at: u64) -> String {
    line(&Header { version: VERSION, sequence: swept_at })
}

pub(super) fn lines<'a>(changes: impl IntoIterator<Item = &'a Change>) -> String {
    changes.into_iter().map(line).collect()
}

fn line(value: &impl Serialize) -> String {
    serde_json::to_string(value).unwrap_or_default() + "\n"
}

/// A write that is under way, or that a crash ended. A power cut can leave zeros in its place.
fn is_cut_short(line: &[u8]) -> bool {
    line.contains(&0) || serde_json::from_slice::<serde::de::IgnoredAny>(line).is_err_and(|cause| cause.is_eof())
}
