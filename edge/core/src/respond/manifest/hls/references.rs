//! Leading the references of an HLS playlist, a piece at a time.

use super::syntax::{Tag, is_uri};
use super::variables::Variables;
use crate::base::text::lossy;
use crate::respond::manifest::leader::Leader;
use crate::respond::manifest::links::{Base, Form, Links, add_parameter, split};
use crate::respond::manifest::place::Party;
use crate::respond::manifest::scan::line_end;
use crate::respond::manifest::splice::{Fault, Splice, range_in};

/// What a reference names.
#[derive(Clone, Copy, PartialEq)]
enum Named {
    File,
    /// A playlist that may import this one's variables.
    Child,
    /// One of the same parent, which a player must find under the URL that the parent gave it.
    Sibling,
}

pub(in crate::respond::manifest) struct References<'l> {
    links: &'l Links<'l>,
    document: &'l [Base; 1],
    relative: Leader<'l>,
    variables: Variables,
    is_variant_next: bool,
}

impl<'l> References<'l> {
    /// Under a cap, any imported variable may say which rendition a segment is of.
    pub fn new(links: &'l Links<'l>, document: &'l [Base; 1], is_capped: bool) -> Result<Self, Fault> {
        let (relative, mut variables) = (Leader::new(links, document, Form::Relative)?, Variables::default());
        variables.are_needed = is_capped;
        Ok(Self { links, document, relative, variables, is_variant_next: false })
    }

    /// `piece` is whole lines, and the source of `splice`.
    pub fn lead(&mut self, piece: &[u8], splice: &mut Splice) -> Result<(), Fault> {
        let mut at = 0;
        while let Some(rest @ [first, ..]) = piece.get(at..) {
            let ends_line = |end: usize| matches!(rest.get(end), None | Some(b'\n' | b'\r'));
            // Nearly every line of a long playlist takes one of the first three ways.
            let length = if *first == b'#' {
                let length = line_end(rest);
                if matches!(rest, [_, b'E', b'X', b'T', b'-', ..]) {
                    self.line(rest.get(..length).unwrap_or_default(), piece, splice)?;
                }
                length
            } else if !self.is_variant_next
                && let Some((folder, length, change)) = self.relative.again(rest)
                && ends_line(length)
            {
                if let Some(change) = change {
                    splice.replace(at..at + folder, change)?;
                }
                length
            } else if !self.is_variant_next
                && let Some(length) = self.relative.plain(rest)
                && ends_line(length)
            {
                length
            } else {
                let length = line_end(rest);
                self.line(rest.get(..length).unwrap_or_default(), piece, splice)?;
                length
            };
            at += length + 1 + usize::from(matches!(rest.get(length..), Some([b'\r', b'\n', ..])));
        }
        Ok(())
    }

    #[inline(never)]
    fn line(&mut self, line: &[u8], piece: &[u8], splice: &mut Splice) -> Result<(), Fault> {
        let line = line.trim_ascii();
        if !is_uri(line) {
            return Tag::read(line).map_or(Ok(()), |tag| self.tag(tag, piece, splice));
        }
        let is_playlist = std::mem::take(&mut self.is_variant_next);
        if is_playlist || line.contains(&b'{') {
            return self.reference(
                line,
                Form::Relative,
                if is_playlist { Named::Child } else { Named::File },
                piece,
                splice,
            );
        }
        self.relative.bytes(line)?.map_or(Ok(()), |led| splice.replace(range_in(piece, line), led))
    }

    fn tag(&mut self, tag: Tag, piece: &[u8], splice: &mut Splice) -> Result<(), Fault> {
        match tag.name {
            // On every segment of some playlists, and with no URL.
            b"PROGRAM-DATE-TIME" | b"BYTERANGE" => {}
            b"STREAM-INF" => self.is_variant_next = true,
            b"PREFETCH" => self.reference(tag.list.trim_ascii(), Form::Relative, Named::File, piece, splice)?,
            b"DEFINE" => {
                // The player must not be the one to fill the token in, since it would do so for any host.
                if let Some(name) = self.variables.define(tag, self.links) {
                    splice.replace(range_in(piece, tag.list), format!(r#"NAME="{name}",VALUE="none""#).as_bytes())?;
                }
            }
            _ => {
                let named = match tag.name {
                    b"MEDIA" | b"I-FRAME-STREAM-INF" | b"IMAGE-STREAM-INF" => Named::Child,
                    b"RENDITION-REPORT" => Named::Sibling,
                    _ => Named::File,
                };
                for attribute in tag.attributes() {
                    let form = match attribute.name {
                        b"URI" => Form::Relative,
                        name if name.ends_with(b"-URI") || name == b"X-ASSET-LIST" => Form::AsWritten,
                        _ => continue,
                    };
                    self.reference(attribute.value.trim_ascii(), form, named, piece, splice)?;
                }
            }
        }
        Ok(())
    }

    fn reference(
        &mut self,
        written: &[u8],
        form: Form,
        named: Named,
        piece: &[u8],
        splice: &mut Splice,
    ) -> Result<(), Fault> {
        let ([document], text) = (self.document, lossy(written));
        let mut filled = self.variables.fill(&text, "")?;
        self.links.spend(filled.len())?;
        // An imported variable that we were not told of could be anyone's site.
        if split(&filled).0.split('/').next().is_some_and(|first| first.contains("{$")) {
            return Ok(());
        }
        let has_token = self.variables.has_token(&text);
        let exports = match named {
            Named::File => None,
            Named::Child => self.variables.exports().map(String::from),
            Named::Sibling => Some(self.links.imports()).filter(|imports| !imports.is_empty()),
        };
        self.links.spend(exports.as_ref().map_or(0, String::len))?;
        let party = if has_token || exports.is_some() { self.links.target(document, &filled)? } else { None };
        let party = party.map(|(party, _)| party);
        if has_token && let Some(Party::TokenHost(_)) = party {
            filled = self.variables.fill(&text, self.links.give_parameter().unwrap_or_default().1)?;
        } else if has_token {
            filled = without_empty_token(&filled, &self.links.carriers.query);
            if self.links.is_left_in_query() && !self.links.uses_queries() {
                self.links.use_queries();
                self.relative = Leader::new(self.links, self.document, Form::Relative)?;
            }
        }

        let led = match form {
            Form::Relative => self.relative.text(&filled)?,
            _ => Leader::new(self.links, self.document, form)?.text(&filled)?,
        };
        let exports = exports.filter(|_| party.is_some());
        if led.is_none() && !has_token && exports.is_none() {
            return Ok(());
        }
        let mut led = led.unwrap_or(filled).into_bytes();
        exports.iter().for_each(|exports| add_parameter(&mut led, exports));
        splice.replace(range_in(piece, written), &led)
    }
}

fn without_empty_token(reference: &str, names: &[String]) -> String {
    let (head, suffix) = split(reference);
    let (query, fragment) = suffix.split_at_checked(suffix.find('#').unwrap_or(suffix.len())).unwrap_or_default();
    let is_empty_token = |parameter: &str| names.iter().any(|name| parameter.strip_suffix('=') == Some(name));
    let kept: Vec<_> = query.split(['?', '&']).filter(|kept| !kept.is_empty() && !is_empty_token(kept)).collect();
    crate::base::url::with_query(head, &kept.join("&")) + fragment
}
