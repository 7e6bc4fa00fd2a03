//! Reading and writing pieces of XML where they lie.

use std::borrow::Cow;
use std::ops::Range;

use quick_xml::Reader;
use quick_xml::escape::{escape, unescape};
use quick_xml::events::Event;
use quick_xml::events::attributes::Attributes;

use crate::respond::manifest::splice::{Edits, range_in};

/// An element's place in a document.
#[derive(Clone, Default)]
pub(super) struct Element<'x> {
    /// What stands between the angle brackets of its start tag.
    pub tag: &'x str,
    pub whole: Range<usize>,
}

impl<'x> Element<'x> {
    pub fn name(&self) -> &'x str {
        local(self.qualified_name())
    }

    pub fn get(&self, name: &str) -> Option<&'x str> {
        attributes(self.tag, self.qualified_name().len())
            .flatten()
            .find(|&(key, _)| key == name)
            .map(|(_, value)| value)
    }

    /// Sets an attribute to text that is already escaped, or with `None` removes it.
    pub fn set(&self, name: &str, value: Option<&str>, xml: &str, edits: &mut Edits) {
        let at = |part: &str| range_in(xml.as_bytes(), part.as_bytes());
        let found = attributes(self.tag, self.qualified_name().len()).flatten().find(|&(key, _)| key == name);
        match (found, value) {
            (Some((_, old)), Some(value)) => edits.replace(at(old), value.into()),
            (Some((key, old)), None) => edits.remove(at(key).start..at(old).end + 1),
            (None, Some(value)) => {
                let end = at(self.qualified_name()).end;
                edits.replace(end..end, format!(r#" {name}="{value}""#));
            }
            (None, None) => {}
        }
    }

    fn qualified_name(&self) -> &'x str {
        self.tag.split_ascii_whitespace().next().unwrap_or_default()
    }
}

/// A name without its namespace's prefix.
pub(super) fn local(name: &str) -> &str {
    name.bytes().position(|byte| byte == b':').and_then(|colon| name.get(colon + 1..)).unwrap_or(name)
}

/// Each name and value as written, or `None` for one that is not well formed.
pub(super) fn attributes(tag: &str, name_bytes: usize) -> impl Iterator<Item = Option<(&str, &str)>> {
    let mut all = Attributes::new(tag, name_bytes);
    // Looking for a repeated name takes quadratic time.
    all.with_checks(false);
    all.map(|attribute| {
        let attribute = attribute.ok()?;
        let Cow::Borrowed(value) = attribute.value else { return None };
        Some((attribute.key.into_inner(), value))
    })
}

/// What an attribute's value or an element's content stands for. A bare `&`, which packagers do write, is itself.
pub(super) fn text(written: &str) -> Cow<'_, str> {
    if !written.contains('<') {
        return unescape(written).unwrap_or(written.into());
    }
    let (mut reader, mut joined) = (Reader::from_str(written), String::new());
    reader.config_mut().allow_dangling_amp = true;
    loop {
        match reader.read_event() {
            Ok(Event::Text(piece)) => joined += &piece.into_inner(),
            Ok(Event::CData(piece)) => joined += &piece.into_inner(),
            Ok(Event::GeneralRef(name)) => joined += &text(&format!("&{};", name.into_inner())),
            Ok(Event::Eof) | Err(_) => return joined.into(),
            Ok(_) => {}
        }
    }
}

pub(super) fn escaped(text: &str) -> Cow<'_, str> {
    escape(text)
}

/// Whether it reads the same inside XML as outside.
pub(super) fn is_literal(text: &[u8]) -> bool {
    !text.iter().any(|byte| matches!(byte, b'&' | b'<' | b'"' | b'\''))
}
