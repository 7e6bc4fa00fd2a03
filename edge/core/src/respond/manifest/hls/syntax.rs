//! The lines and attributes of an HLS playlist (RFC 8216), read in place: a parser would drop unknown tags.

use crate::respond::manifest::scan::line_end;

/// A line with its ending, and its text with no space around it.
pub(super) fn lines(mut rest: &[u8]) -> impl Iterator<Item = (&[u8], &[u8])> {
    std::iter::from_fn(move || {
        let end = rest.len().min(line_end(rest) + 1);
        let end = end + usize::from(end > 0 && rest.get(end - 1..=end) == Some(b"\r\n"));
        let whole = rest.split_off(..end).filter(|whole| !whole.is_empty())?;
        Some((whole, whole.trim_ascii()))
    })
}

/// Whether a line is a URI. The first line is not, even where it has a byte order mark.
pub(super) fn is_uri(line: &[u8]) -> bool {
    !matches!(line, [] | [b'#', ..] | [0xef, 0xbb, 0xbf, ..])
}

/// A tag's name after `#EXT-X-`, and what follows its colon.
#[derive(Clone, Copy)]
pub(super) struct Tag<'a> {
    pub name: &'a [u8],
    pub list: &'a [u8],
}

pub(super) struct Attribute<'a> {
    pub name: &'a [u8],
    /// Without quotes.
    pub value: &'a [u8],
    /// From its name to its closing quote.
    pub whole: &'a [u8],
}

impl<'a> Tag<'a> {
    pub fn read(line: &'a [u8]) -> Option<Self> {
        let mut parts = line.strip_prefix(b"#EXT-X-")?.splitn(2, |&byte| byte == b':');
        Some(Self { name: parts.next()?, list: parts.next().unwrap_or_default() })
    }

    pub fn attributes(self) -> impl Iterator<Item = Attribute<'a>> {
        let mut rest = self.list;
        std::iter::from_fn(move || {
            let start = rest.get(rest.iter().position(|byte| !matches!(byte, b',' | b' '))?..)?;
            let (name, after) = start.split_at_checked(memchr::memchr(b'=', start)?)?;
            let after = after.get(1..)?.trim_ascii_start();
            let (after, closer) = after.strip_prefix(b"\"").map_or((after, b','), |quoted| (quoted, b'"'));
            let (value, tail) = after.split_at_checked(memchr::memchr(closer, after).unwrap_or(after.len()))?;
            rest = tail.strip_prefix(b"\"").unwrap_or(tail);
            Some(Attribute { name: name.trim_ascii(), value, whole: start.get(..start.len() - rest.len())? })
        })
    }

    pub fn value(self, name: &str) -> Option<&'a [u8]> {
        self.attributes().find(|attribute| attribute.name == name.as_bytes()).map(|attribute| attribute.value)
    }
}
