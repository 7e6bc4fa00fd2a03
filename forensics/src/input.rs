//! Reading files of any size a line at a time, as they were saved, and noting their digests and their faults.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, Read};
use std::ops::ControlFlow;
use std::path::Path;

use catgate_control::progress::{Progress, Task};
use catgate_control::{Error, Result};
use encoding_rs_io::DecodeReaderBytesBuilder;
use serde::Serialize;
use sha2::{Digest, Sha256};

/// Room for a shipper's batch of log records. It bounds the memory that a file with no line breaks can take.
pub(crate) const LONGEST_LINE: usize = 32 << 20;
const LINES_LISTED: usize = 5;

/// A file that a result rests on.
#[derive(Clone, Debug, Serialize)]
pub struct Input {
    pub name: String,
    pub sha256: String,
}

impl Input {
    pub fn of(path: &Path) -> Result<Self> {
        let mut digest = Sha256::new();
        let copy = |source| io::copy(&mut Digested { source, digest: &mut digest }, &mut io::sink());
        File::open(path).and_then(copy).map_err(|cause| Error::file("read", path, cause))?;
        Ok(Self { name: path.display().to_string(), sha256: hex::encode(digest.finalize()) })
    }
}

/// What is wrong with a line, in words that follow "1 line" and "2 lines" alike.
pub type Fault = &'static str;

/// The faulty lines of one file: how many of each kind, and where the first few are.
#[derive(Debug, Default)]
pub struct Faults(Vec<(Fault, u64, Vec<u64>)>);

impl Faults {
    pub fn note(&mut self, line: u64, fault: Fault) {
        match self.0.iter_mut().find(|(kind, ..)| *kind == fault) {
            Some((_, count, lines)) => {
                *count += 1;
                lines.extend((lines.len() < LINES_LISTED).then_some(line));
            }
            None => self.0.push((fault, 1, vec![line])),
        }
    }

    pub fn count(&self) -> u64 {
        self.0.iter().map(|(_, count, _)| count).sum()
    }

    pub fn describe(&self, path: &Path) -> Vec<String> {
        let described = self.0.iter().map(|(fault, count, lines)| {
            let listed = lines.iter().map(u64::to_string).collect::<Vec<_>>().join(", ");
            let (plural, more) =
                (if *count == 1 { "" } else { "s" }, if *count > lines.len() as u64 { ", …" } else { "" });
            format!("`{}`: {count} line{plural} {fault} (line{plural} {listed}{more})", path.display())
        });
        described.collect()
    }
}

/// Gives `visit` each line that is not blank, with its number. The file may be gzipped, in UTF-8 or UTF-16, with any
/// line ending; `-` is standard input. Bytes that are not text become U+FFFD.
pub fn read_lines(
    path: &Path,
    progress: Progress,
    mut visit: impl FnMut(u64, &str, &mut Faults),
) -> Result<(Input, Faults)> {
    let failed = |cause| Error::file("read", path, cause);
    let (mut digest, mut faults) = (Sha256::new(), Faults::default());
    let mut raw = Digested { source: open(path, progress)?, digest: &mut digest };
    let note = |number, line: Line| {
        line.map(|line| visit(number, line, &mut faults)).unwrap_or_else(|fault| faults.note(number, fault));
        ControlFlow::Continue(())
    };
    split_lines(&mut raw, note).map_err(failed)?;
    io::copy(&mut raw, &mut io::sink()).map_err(failed)?;
    Ok((Input { name: path.display().to_string(), sha256: hex::encode(digest.finalize()) }, faults))
}

/// A file's bytes, or for `-` those of standard input.
pub(crate) fn open(path: &Path, progress: Progress) -> Result<impl Read> {
    let (source, size): (Box<dyn Read>, _) = if path == Path::new("-") {
        (Box::new(io::stdin()), None)
    } else {
        let file = File::open(path).map_err(|cause| Error::file("read", path, cause))?;
        let size = file.metadata().ok().filter(|metadata| metadata.is_file()).map(|metadata| metadata.len());
        (Box::new(file), size)
    };
    let task = progress.task(&format!("Reading {}", catgate_core::text::quoted(&path.to_string_lossy())), size);
    Ok(Metered { source, task })
}

/// A line's text, or why it has none.
pub(crate) type Line<'a> = std::result::Result<&'a str, Fault>;

/// The lines of [`read_lines`], from any source, until `visit` has had enough.
pub(crate) fn split_lines(raw: impl Read, mut visit: impl FnMut(u64, Line) -> ControlFlow<()>) -> io::Result<()> {
    let mut text = BufReader::with_capacity(1 << 16, decode(raw)?);
    let (mut line, mut after_return) = (Vec::new(), false);
    for number in 1.. {
        let flow = match next_line(&mut text, &mut line, &mut after_return) {
            Ok(false) => break,
            Ok(true) if line.len() > LONGEST_LINE => visit(number, Err("skipped as too long")),
            Ok(true) => {
                let line = std::str::from_utf8(&line).map_or_else(|_| String::from_utf8_lossy(&line), Into::into);
                // Joined files have marks in the middle, and old DOS tools end a file with Ctrl-Z.
                let line = line.trim_matches(['\u{feff}', '\u{1a}', '\0']);
                if line.trim_start().is_empty() {
                    continue;
                }
                visit(number, Ok(line))
            }
            Err(cause) if cause.raw_os_error().is_some() => return Err(cause),
            Err(_) => {
                let _ = visit(number, Err("lost with the rest of the file, whose gzip data is cut short or damaged"));
                break;
            }
        };
        if flow.is_break() {
            break;
        }
    }
    Ok(())
}

fn decode<'a>(raw: impl Read + 'a) -> io::Result<Box<dyn Read + 'a>> {
    let peek = |mut source: Box<dyn Read + 'a>| {
        let mut head = Vec::new();
        source.by_ref().take(4).read_to_end(&mut head)?;
        io::Result::Ok((head.clone(), Box::new(Cursor::new(head).chain(source)) as Box<dyn Read + 'a>))
    };
    let (head, source) = match peek(Box::new(raw))? {
        (head, source) if head.starts_with(&[0x1f, 0x8b]) => peek(Box::new(flate2::read::MultiGzDecoder::new(source)))?,
        plain => plain,
    };
    let encoding = match head[..] {
        [0xff, 0xfe, 0, 0] | [0, 0, 0xfe, 0xff] => return Err(io::Error::other("it is UTF-32: save it as UTF-8")),
        [b'P', b'K', 3, 4] | [0xd0, 0xcf, 0x11, 0xe0] => {
            return Err(io::Error::other("it is a zip file or a spreadsheet: unpack it, or save it as CSV"));
        }
        [0x28, 0xb5, 0x2f, 0xfd] | [0xfd, b'7', b'z', b'X'] | [b'B', b'Z', b'h', b'1'..=b'9'] => {
            return Err(io::Error::other("it is compressed, and not with gzip: unpack it into a pipe, and name `-`"));
        }
        // Without a mark, a zero byte gives UTF-16 away.
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => encoding_rs::UTF_16LE,
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => encoding_rs::UTF_16BE,
        _ => return Ok(source),
    };
    Ok(Box::new(DecodeReaderBytesBuilder::new().encoding(Some(encoding)).build(source)))
}

/// Whether there was one. Of a line that is too long, only enough is kept to show that it is.
fn next_line(text: &mut impl BufRead, line: &mut Vec<u8>, after_return: &mut bool) -> io::Result<bool> {
    line.clear();
    loop {
        let buffer = text.fill_buf()?;
        let Some(&first) = buffer.first() else { return Ok(!line.is_empty()) };
        if std::mem::take(after_return) && first == b'\n' {
            text.consume(1);
            continue;
        }
        let end = memchr::memchr2(b'\n', b'\r', buffer);
        let length = end.unwrap_or(buffer.len());
        if line.len() <= LONGEST_LINE {
            line.extend_from_slice(&buffer[..length]);
        }
        *after_return = buffer.get(length) == Some(&b'\r');
        text.consume(length + usize::from(end.is_some()));
        if end.is_some() {
            return Ok(true);
        }
    }
}

/// Hashes the bytes that pass through it.
struct Digested<'a, R> {
    source: R,
    digest: &'a mut Sha256,
}

impl<R: Read> Read for Digested<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.source.read(buffer).inspect(|&length| self.digest.update(&buffer[..length]))
    }
}

/// Counts the bytes that pass through it.
struct Metered {
    source: Box<dyn Read>,
    task: Task,
}

impl Read for Metered {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.source.read(buffer).inspect(|&length| self.task.advance(length as u64))
    }
}

#[cfg(test)]
pub(crate) mod tests {
    use std::io::Write;

    use super::*;

    pub fn file(bytes: impl AsRef<[u8]>) -> tempfile::NamedTempFile {
        let mut file = tempfile::NamedTempFile::new().unwrap();
        file.write_all(bytes.as_ref()).unwrap();
        file
    }

    fn gzip(bytes: &[u8]) -> Vec<u8> {
        let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
        encoder.write_all(bytes).unwrap();
        encoder.finish().unwrap()
    }

    fn read(bytes: &[u8]) -> Result<(Vec<String>, String)> {
        let (file, mut lines) = (file(bytes), Vec::new());
        let (input, faults) =
            read_lines(file.path(), Progress::Hidden, |number, line, _| lines.push(format!("{number} {line}")))?;
        assert_eq!(input.sha256, hex::encode(Sha256::digest(bytes)));
        Ok((lines, faults.describe(Path::new("f")).join("\n")))
    }

    #[test]
    fn every_saved_form_reads_the_same() {
        let text = "one\n\ntwo é\nthree";
        for saved in [text.to_owned(), format!("\u{feff}{}\r\n", text.replace('\n', "\r\n")), text.replace('\n', "\r")]
        {
            let little: Vec<_> = saved.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big: Vec<_> = saved.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for bytes in [saved.as_bytes(), &little, &big] {
                for bytes in [bytes.to_vec(), gzip(bytes), [gzip(&bytes[..5]), gzip(&bytes[5..])].concat()] {
                    assert_eq!(
                        read(&bytes).unwrap(),
                        (["1 one", "3 two é", "4 three"].map(String::from).into(), "".into())
                    );
                }
            }
        }
    }

    #[test]
    fn damage_is_located_and_the_rest_is_kept() {
        let (lines, faults) = read(&[b"a\n", &vec![b'x'; LONGEST_LINE + 99_999][..], b"\nb"].concat()).unwrap();
        assert_eq!((lines.join(","), faults.as_str()), ("1 a,3 b".into(), "`f`: 1 line skipped as too long (line 2)"));

        let whole = gzip((0..99_999).map(|number| format!("{number}\n")).collect::<String>().as_bytes());
        let (lines, faults) = read(&whole[..whole.len() / 2]).unwrap();
        assert!(lines.len() > 9999 && faults.ends_with(&format!("damaged (line {})", lines.len() + 1)), "{faults}");
    }

    #[test]
    fn other_formats_are_named() {
        assert!(read(b"PK\x03\x04sheet").unwrap_err().to_string().contains("save it as CSV"));
        assert!(read(b"\x28\xb5\x2f\xfd..").unwrap_err().to_string().contains("not with gzip"));
    }
}
