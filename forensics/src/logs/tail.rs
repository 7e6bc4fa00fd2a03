//! A file that is still being written.

use std::fs::{File, Metadata};
use std::io::{self, Read, Seek, SeekFrom};
use std::path::Path;
use std::time::Duration;

pub const POLL: Duration = Duration::from_millis(100);
/// More than a record, so that it always holds a request id.
const BYTES_REMEMBERED: usize = 1024;

/// Waits at the end of the file, so a half-written line is finished before it is seen. It ends only when the file has
/// been rotated or truncated, and the path should be opened again.
pub struct Tail<'a> {
    path: &'a Path,
    file: File,
    position: u64,
    last_bytes: Vec<u8>,
    has_ended: bool,
}

impl<'a> Tail<'a> {
    pub fn open(path: &'a Path) -> io::Result<Self> {
        Ok(Self { path, file: File::open(path)?, position: 0, last_bytes: Vec::new(), has_ended: false })
    }

    /// Its length would not show it, since a truncated file may have grown back by now.
    fn is_truncated(&mut self) -> io::Result<bool> {
        let mut there = Vec::with_capacity(self.last_bytes.len());
        self.file.seek(SeekFrom::Start(self.position - self.last_bytes.len() as u64))?;
        self.file.by_ref().take(self.last_bytes.len() as u64).read_to_end(&mut there)?;
        Ok(there != self.last_bytes)
    }

    /// A writer keeps to the old file for a while after a rotation, so the new one counts once it has content.
    fn is_replaced(&self) -> io::Result<bool> {
        let ours = self.file.metadata()?;
        Ok(self.path.metadata().is_ok_and(|named| named.len() > 0 && identity(&named) != identity(&ours)))
    }
}

impl Read for Tail<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while !buffer.is_empty() && !self.has_ended {
            if self.is_truncated()? {
                self.has_ended = true;
                break;
            }
            // Asked first, so that the read after it gets the old file's last lines.
            let is_replaced = self.is_replaced()?;
            let length = self.file.read(buffer)?;
            self.has_ended = length == 0 && is_replaced;
            if length > 0 || is_replaced {
                self.position += length as u64;
                self.last_bytes.extend(&buffer[length.saturating_sub(BYTES_REMEMBERED)..length]);
                self.last_bytes.drain(..self.last_bytes.len().saturating_sub(BYTES_REMEMBERED));
                return Ok(length);
            }
            std::thread::sleep(POLL);
        }
        Ok(0)
    }
}

#[cfg(unix)]
fn identity(file: &Metadata) -> impl PartialEq {
    use std::os::unix::fs::MetadataExt;
    (file.dev(), file.ino())
}

#[cfg(not(unix))]
fn identity(file: &Metadata) -> impl PartialEq {
    file.created().ok()
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    fn next(tail: &mut Tail) -> String {
        let mut buffer = [0; 64];
        let length = tail.read(&mut buffer).unwrap();
        String::from_utf8_lossy(&buffer[..length]).into()
    }

    #[test]
    fn truncation_is_seen_though_the_file_has_grown_back() {
        let file = crate::input::tests::file("one\n");
        let mut tail = Tail::open(file.path()).unwrap();
        assert_eq!(next(&mut tail), "one\n");
        std::fs::write(file.path(), "two\nthree\n").unwrap();
        assert_eq!(next(&mut tail), "");
    }

    #[test]
    fn a_rotated_file_is_read_to_its_end() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("log");
        let mut old = File::create(&path).unwrap();
        let mut tail = Tail::open(&path).unwrap();
        std::fs::rename(&path, folder.path().join("log.1")).unwrap();
        std::fs::write(&path, "").unwrap();
        assert!(!tail.is_replaced().unwrap());
        old.write_all(b"late\n").unwrap();
        std::fs::write(&path, "new\n").unwrap();
        assert_eq!([next(&mut tail), next(&mut tail)], ["late\n", ""]);
    }
}
