//! An XML document as a tree, of bounded size.

use quick_xml::Reader;
use quick_xml::escape::unescape;
use quick_xml::events::{BytesStart, Event};

const DEEPEST: usize = 32;
/// A day of two-second segments, each with its own element, in ten timelines.
const MOST_ELEMENTS: usize = 500_000;
const MOST_ATTRIBUTES: usize = 64;

/// Names are without their namespace's prefix.
#[derive(Default)]
pub(super) struct Element {
    pub name: String,
    pub text: String,
    attributes: Vec<(String, String)>,
    children: Vec<Element>,
}

impl Element {
    pub fn get(&self, name: &str) -> Option<&str> {
        self.attributes.iter().find(|(key, _)| key == name).map(|(_, value)| value.trim())
    }

    pub fn all(&self, name: &'static str) -> impl Iterator<Item = &Self> {
        self.children.iter().filter(move |child| child.name == name)
    }

    pub fn child(&self, name: &'static str) -> Option<&Self> {
        self.all(name).next()
    }

    fn of(tag: &BytesStart) -> Option<Self> {
        let attributes = tag.attributes().take(MOST_ATTRIBUTES).map(|attribute| {
            let attribute = attribute.ok()?;
            Some((attribute.key.local_name().into_inner().to_owned(), unescaped(&attribute.value)))
        });
        let attributes = attributes.collect::<Option<_>>()?;
        Some(Self { name: tag.local_name().into_inner().into(), attributes, ..Self::default() })
    }
}

/// The root element.
pub(super) fn parse(text: &str) -> Result<Element, String> {
    let (mut reader, mut open, mut count) = (Reader::from_str(text), Vec::<Element>::new(), 0);
    reader.config_mut().allow_dangling_amp = true;
    reader.config_mut().expand_empty_elements = true;
    loop {
        let position = reader.buffer_position();
        let broken = || format!("its XML is not well formed, near byte {position}");
        let piece = match reader.read_event().map_err(|_| broken())? {
            Event::Start(_) if open.len() >= DEEPEST || count >= MOST_ELEMENTS => {
                return Err(format!("its XML is more than {DEEPEST} deep, or has more than {MOST_ELEMENTS} elements"));
            }
            Event::Start(tag) => {
                open.push(Element::of(&tag).ok_or_else(broken)?);
                count += 1;
                continue;
            }
            Event::End(_) => {
                let element = open.pop().ok_or_else(broken)?;
                let Some(parent) = open.last_mut() else { return Ok(element) };
                parent.children.push(element);
                continue;
            }
            Event::Text(piece) => piece.into_inner(),
            Event::CData(piece) => piece.into_inner(),
            Event::GeneralRef(name) => unescaped(&format!("&{};", name.into_inner())).into(),
            Event::DocType(declared) if declared.contains("ENTITY") => return Err("it declares XML entities".into()),
            Event::Eof => return Err("its XML is cut short".into()),
            _ => continue,
        };
        open.last_mut().into_iter().for_each(|element| element.text += &piece);
    }
}

/// A bare `&`, which packagers do write, is itself.
fn unescaped(written: &str) -> String {
    unescape(written).map_or_else(|_| written.into(), |text| text.into_owned())
}
