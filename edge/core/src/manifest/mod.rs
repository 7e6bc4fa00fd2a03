//! Editing HLS and DASH manifests for one viewer: keeping the path token in absolute URLs, and removing renditions
//! above the token's cap. Every other byte stays as it was.

mod dash;
mod hls;
mod links;

use std::io::Read;
use std::ops::Range;

use self::links::Links;
use crate::bundle::Route;
use crate::decide::Grant;
use crate::geo::Rule;
use crate::http::Headers;
use crate::limits;
use crate::reason::{Reason, Refusal};
use crate::url::NormalPath;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Format {
    Hls,
    Dash,
}

impl Format {
    pub fn by_name(path: &NormalPath) -> Option<Self> {
        let extension = path.decoded().rsplit_once('.')?.1;
        let known = [("m3u8", Self::Hls), ("m3u", Self::Hls), ("mpd", Self::Dash)];
        known.into_iter().find(|(name, _)| name.eq_ignore_ascii_case(extension)).map(|(_, format)| format)
    }

    pub fn by_type(headers: &Headers) -> Option<Self> {
        let has = |line: &[u8], name: &[u8]| line.windows(name.len()).any(|part| part.eq_ignore_ascii_case(name));
        let known: [(&[u8], _); 2] = [(b"mpegurl", Self::Hls), (b"dash+xml", Self::Dash)];
        known
            .into_iter()
            .find(|(name, _)| headers.lines("content-type").any(|line| has(line, name)))
            .map(|(_, format)| format)
    }
}

/// The edits that one viewer's manifests need.
pub(crate) struct Editor<'g> {
    links: Option<Links<'g>>,
    cap: Option<(&'g Route, u32)>,
    path: &'g NormalPath,
}

/// What to put in place of some bytes.
type Edit<'a> = (Range<usize>, &'a str);

/// Why a manifest was not edited.
pub(crate) enum Unedited {
    /// It needs no change.
    Fine,
    /// It is not what its name says, or is in an encoding that we cannot undo.
    Unreadable,
    Refused(Refusal),
}

impl<'g> Editor<'g> {
    /// `None` where no manifest could need a change, so that it can stream.
    pub fn for_grant(grant: &'g Grant) -> Option<Self> {
        let (_, token) = grant.token.as_ref().filter(|_| grant.mark.is_none())?;
        let cap =
            grant.route.filter(|route| !route.report_only.contains(&Rule::Quality)).zip(token.claims().max_height);
        let links = Links::for_grant(grant).filter(|_| grant.edge.bundle.manifests.rewrite);
        (links.is_some() || cap.is_some()).then_some(Self { links, cap, path: &grant.url.path })
    }

    pub fn has_cap(&self) -> bool {
        self.cap.is_some()
    }

    /// The edited manifest, uncompressed.
    pub fn edit(&self, format: Format, body: &[u8], encoding: Option<&str>) -> Result<Vec<u8>, Unedited> {
        let mut unzipped = Vec::new();
        let body = match encoding.map(str::to_ascii_lowercase).as_deref() {
            None | Some("identity") => body,
            Some("gzip" | "x-gzip") => {
                // A gzip file ends with its size, which is only a hint.
                let stated = body.last_chunk().map_or(0, |&size| u32::from_le_bytes(size) as usize);
                unzipped.reserve(stated.min(limits::MANIFEST_BYTES) + 1);
                let mut decoder = flate2::bufread::MultiGzDecoder::new(body).take(limits::MANIFEST_BYTES as u64 + 1);
                decoder
                    .read_to_end(&mut unzipped)
                    .ok()
                    .filter(|&bytes| bytes <= limits::MANIFEST_BYTES)
                    .ok_or(Unedited::Unreadable)?;
                &unzipped
            }
            Some(_) => return Err(Unedited::Unreadable),
        };
        let mut edits = match format {
            Format::Hls => hls::edits(self, body)?,
            Format::Dash => dash::edits(self, body)?,
        };
        if edits.is_empty() {
            return Err(Unedited::Fine);
        }
        // A removal swallows the edits inside it.
        edits.sort_unstable_by_key(|(range, _)| (range.start, std::cmp::Reverse(range.end)));
        let (mut pieces, mut done) = (Vec::with_capacity(2 * edits.len() + 1), 0);
        for (range, replacement) in edits {
            if let Some(kept) = body.get(done..range.start) {
                pieces.extend([kept, replacement.as_bytes()]);
                done = range.end;
            }
        }
        if pieces.iter().fold(0, |bytes, piece| piece.len().saturating_add(bytes)) > limits::EDITED_MANIFEST_BYTES {
            return Err(Unedited::Unreadable);
        }
        pieces.extend(body.get(done..));
        Ok(pieces.concat())
    }

    /// Whether a rendition is over the cap, by its own account or by the route's.
    fn is_too_tall(&self, declared: Option<u32>, reference: Option<&str>) -> bool {
        self.cap.is_some_and(|(route, cap)| {
            let path =
                reference.and_then(|reference| NormalPath::parse(&links::resolve(self.path.as_str(), reference)).ok());
            let mapped = path.filter(|path| route.path.covers(path)).and_then(|path| route.height_of(&path));
            declared.max(mapped).is_some_and(|height| height > cap)
        })
    }
}

fn nothing_left() -> Unedited {
    Unedited::Refused(Reason::Quality.because("every rendition is above the token's cap"))
}
