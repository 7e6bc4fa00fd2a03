//! Editing one document for one viewer. Its first bytes say what it is, whatever its name.

use std::io::Read;

use super::cap::Cap;
use super::charset::Charset;
use super::links::Links;
use super::splice::{Fault, Splice, with_room};
use super::{dash, hls, json, thumbnails};
use crate::base::limits;

/// How much of a compressed playlist is unpacked at a time.
const PIECE_BYTES: usize = 64 * 1024;

pub(crate) struct Editor<'a> {
    pub links: Links<'a>,
    /// The policy's `rewrite`.
    pub leads: bool,
    pub cap: Option<Cap<'a>>,
}

type Edited = Result<Option<Vec<u8>>, Fault>;

impl Editor<'_> {
    /// The edited document, uncompressed. `None` where it needs no change.
    pub fn edit(&self, body: &[u8], encoding: Option<&str>) -> Edited {
        match encoding.map(str::to_ascii_lowercase).as_deref() {
            None | Some("identity") => self.whole(body),
            Some("gzip" | "x-gzip") => {
                // A gzip file ends with its size, which is only a hint.
                let stated = body.last_chunk().map_or(0, |&size| u32::from_le_bytes(size) as usize);
                self.packed(&mut flate2::bufread::MultiGzDecoder::new(body), stated.min(limits::MANIFEST_BYTES))
            }
            Some("deflate") => self.packed(&mut flate2::bufread::ZlibDecoder::new(body), 0),
            Some(_) => Err(Fault::Undecodable("its content encoding is not gzip")),
        }
    }

    fn packed(&self, source: &mut dyn Read, likely_bytes: usize) -> Edited {
        let mut piece = Vec::new();
        let mut has_more = unpack(source, &mut piece, PIECE_BYTES)?;
        if self.cap.is_some() || !is_playlist(&piece) {
            // One more than it needs, or only a read into a larger buffer would find the end.
            let mut wanted = likely_bytes.saturating_sub(piece.len()) + 1;
            while has_more && piece.len() <= limits::MANIFEST_BYTES {
                has_more = unpack(source, &mut piece, wanted)?;
                wanted = piece.len().min((limits::MANIFEST_BYTES + 1).saturating_sub(piece.len()));
            }
            return if has_more { Err(Fault::TooLarge) } else { self.whole(&piece) };
        }

        let document = [self.links.document()];
        let mut references = hls::References::new(&self.links, &document, false)?;
        let (mut output, mut is_changed, mut done) = (Vec::with_capacity(with_room(likely_bytes)), false, 0);
        loop {
            let last_break = piece.iter().rposition(|&byte| matches!(byte, b'\n' | b'\r'));
            let end = if has_more { last_break.map_or(0, |index| index + 1) } else { piece.len() };
            if done + piece.len() > limits::MANIFEST_BYTES {
                return Err(Fault::TooLarge);
            }
            let lines = piece.get(..end).unwrap_or_default();
            let mut splice = Splice::onto(output, lines);
            references.lead(lines, &mut splice)?;
            let (longer, has_edits) = splice.into_output();
            (output, is_changed, done) = (longer, is_changed || has_edits, done + end);
            if !has_more {
                return Ok(is_changed.then_some(output));
            }
            piece.drain(..end);
            // Doubling, so that one endless line is not searched again and again.
            let wanted = PIECE_BYTES.max(piece.len());
            has_more = unpack(source, &mut piece, wanted)?;
        }
    }

    fn whole(&self, document: &[u8]) -> Edited {
        if is_playlist(document) {
            return self.playlist(document);
        }
        let (charset, text) = Charset::decode(document);
        let edited = match text.trim_start_matches('\u{feff}').trim_start() {
            start if start.starts_with('<') => self.manifest(&text),
            _ if !self.leads => Err(Fault::Unrecognised),
            start if start.starts_with('{') => json::lead(&text, &self.links),
            start if start.starts_with("WEBVTT") => thumbnails::lead(&text, &self.links),
            _ => Err(Fault::Unrecognised),
        };
        Ok(edited?.map(|utf8| charset.encode(utf8)))
    }

    fn playlist(&self, playlist: &[u8]) -> Edited {
        let trimmed = self.cap.as_ref().map_or(Ok(None), |cap| hls::trim(playlist, cap, &self.links))?;
        let (playlist, document) = (trimmed.as_deref().unwrap_or(playlist), [self.links.document()]);
        let mut splice = Splice::new(playlist);
        if self.leads {
            hls::References::new(&self.links, &document, self.cap.is_some())?.lead(playlist, &mut splice)?;
        }
        Ok(splice.finish().or(trimmed))
    }

    fn manifest(&self, xml: &str) -> Edited {
        let trimmed = self.cap.as_ref().map_or(Ok(None), |cap| dash::trim(xml, cap, &self.links))?;
        let xml = trimmed.as_deref().map_or(xml.into(), crate::base::text::lossy);
        match if self.leads { dash::lead(&xml, &self.links) } else { Ok(None) } {
            // A remote period may have gone altogether.
            Err(Fault::Unrecognised) if trimmed.is_some() => Ok(trimmed),
            led => Ok(led?.or(trimmed)),
        }
    }
}

fn is_playlist(start: &[u8]) -> bool {
    start.strip_prefix("\u{feff}".as_bytes()).unwrap_or(start).trim_ascii_start().starts_with(b"#EXTM3U")
}

/// Adds up to `wanted` bytes, and says whether there may be more.
fn unpack(source: &mut dyn Read, bytes: &mut Vec<u8>, wanted: usize) -> Result<bool, Fault> {
    let mut filled = bytes.len();
    bytes.reserve_exact(wanted);
    bytes.resize(filled + wanted, 0);
    while let Some(room) = bytes.get_mut(filled..).filter(|room| !room.is_empty()) {
        match source.read(room).or(Err(Fault::Undecodable("its compression is damaged")))? {
            0 => {
                bytes.truncate(filled);
                return Ok(false);
            }
            read => filled += read,
        }
    }
    Ok(true)
}
