//! One pass over a manifest that notes its levels and its references, and builds no tree.

use std::borrow::Cow;
use std::ops::Range;

use quick_xml::Reader;
use quick_xml::events::{BytesStart, Event};

use super::xml::{Element, attributes, local};
use crate::base::limits;
use crate::respond::manifest::scan;
use crate::respond::manifest::splice::{Fault, range_in};

pub(super) const BROKEN: Fault = Fault::Uneditable("it is not well-formed XML");
/// What an `xlink:href` may bring, beside the levels.
const REMOTE_ELEMENTS: [&str; 5] = ["Patch", "SegmentList", "EventStream", "InitializationSet", "ContentProtection"];
/// Elements that name other parts of the manifest by their ids, or that would bring parts that we do not see.
const POINTERS: [&str; 6] =
    ["ContentProtection", "EssentialProperty", "PatchLocation", "Preselection", "Subset", "SupplementalProperty"];

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd)]
pub(super) enum Kind {
    #[default]
    Root,
    Period,
    AdaptationSet,
    Representation,
}

#[derive(Default)]
pub(super) struct Level<'x> {
    pub kind: Kind,
    pub parent: usize,
    /// The index of the first level after this one that is not inside it.
    pub end: usize,
    pub element: Element<'x>,
    /// Alternatives to each other.
    pub base_urls: Vec<&'x str>,
    /// The first reference that the level itself has for each [`Part`].
    pub segments: [Option<&'x str>; 4],
}

/// Which of a representation's files a reference names.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Part {
    Media,
    Initialization,
    Index,
    Switching,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    Base,
    /// It is resolved against the base URL of each representation that inherits it.
    Segment(Part),
    /// The manifest's own URL, or that of its next patch.
    Location,
    /// A server or another document. Players differ on whether the base URL counts for it.
    Other,
    /// Several of those, with spaces between.
    List,
}

pub(super) struct Reference<'x> {
    pub written: &'x str,
    pub level: usize,
    pub role: Role,
}

pub(super) struct Outline<'x> {
    pub xml: &'x str,
    /// Otherwise it is a patch or a remote element.
    pub is_manifest: bool,
    /// In the document's order, so each comes after its parent.
    pub levels: Vec<Level<'x>>,
    pub references: Vec<Reference<'x>>,
    /// Each with its level, and sorted by that.
    pointers: Vec<(usize, Element<'x>)>,
}

/// What is to be noted when an element ends.
enum Open {
    Level(usize),
    Pointer(usize),
    /// Its content, which starts here, is a URL.
    Text(Role, usize),
}

impl<'x> Outline<'x> {
    pub fn read(xml: &'x str) -> Result<Self, Fault> {
        let mut reader = Reader::from_str(xml);
        reader.config_mut().allow_dangling_amp = true;
        let mut outline =
            Self { xml, is_manifest: false, levels: Vec::new(), references: Vec::new(), pointers: Vec::new() };
        let (mut open, mut depth, mut level) = (Vec::new(), 0_usize, 0);
        let mut has_entities = false;
        loop {
            let event = reader.read_event();
            let end = xml.len() - reader.get_ref().len();
            match event {
                Ok(Event::Start(start)) => {
                    depth += 1;
                    outline.start(&start, end, &mut level, &mut |noted| open.push((depth, noted)))?;
                    // A timeline is the bulk of a long manifest, and names nothing.
                    if local(start.name().into_inner()) == "SegmentTimeline" {
                        let (closer, rest) = (["</", start.name().into_inner()].concat(), *reader.get_ref());
                        *reader.get_mut() = memchr::memmem::find(rest, closer.as_bytes())
                            .and_then(|at| rest.get(at..))
                            .ok_or(BROKEN)?;
                    }
                }
                Ok(Event::Empty(start)) => {
                    let parent = level;
                    outline.start(&start, end, &mut level, &mut |_| {})?;
                    level = parent;
                    if start.name().into_inner() == "SegmentURL" {
                        *reader.get_mut() = xml.as_bytes().get(outline.segments(end, level)..).unwrap_or_default();
                    }
                }
                Ok(Event::End(name)) => {
                    while let Some((_, noted)) = open.pop_if(|(its_depth, _)| *its_depth == depth) {
                        let closer = range_in(xml.as_bytes(), name.name().into_inner().as_bytes()).start;
                        outline.end(noted, closer.saturating_sub("</".len()), end, &mut level);
                    }
                    depth = depth.saturating_sub(1);
                }
                Ok(Event::DocType(declared)) => has_entities |= declared.into_inner().contains("<!ENTITY"),
                Ok(Event::Eof) | Err(_) if outline.levels.is_empty() => return Err(Fault::Unrecognised),
                Ok(Event::Eof) if has_entities => return Err(Fault::Uneditable("it declares entities")),
                Ok(Event::Eof) if depth == 0 => break,
                Ok(Event::Eof) | Err(_) => return Err(BROKEN),
                Ok(_) => {}
            }
        }
        let count = outline.levels.len();
        outline.levels.first_mut().into_iter().for_each(|root| root.end = count);
        outline.pointers.sort_unstable_by_key(|(level, pointer)| (*level, pointer.whole.start));
        Ok(outline)
    }

    /// The indexes of the levels just inside one.
    pub fn children(&self, parent: usize) -> impl Iterator<Item = usize> {
        let end = self.levels.get(parent).map_or(0, |level| level.end);
        let next = |&child: &usize| Some(self.levels.get(child)?.end);
        std::iter::successors(Some(parent + 1), next).take_while(move |&child| child < end)
    }

    pub fn pointers_in(&self, levels: Range<usize>) -> impl Iterator<Item = &Element<'x>> {
        let from_first = self.pointers.get(self.pointers.partition_point(|&(level, _)| level < levels.start)..);
        from_first.into_iter().flatten().take_while(move |&&(level, _)| level < levels.end).map(|(_, pointer)| pointer)
    }

    /// A level, and each that it is inside.
    pub fn lineage(&self, index: usize) -> impl Iterator<Item = &Level<'x>> {
        let parent = |level: &&Level| self.levels.get(level.parent).filter(|_| level.kind != Kind::Root);
        std::iter::successors(self.levels.get(index), parent)
    }

    /// `end` is where the start tag ends.
    fn start(
        &mut self,
        start: &BytesStart,
        end: usize,
        level: &mut usize,
        open: &mut dyn FnMut(Open),
    ) -> Result<(), Fault> {
        let inside = range_in(self.xml.as_bytes(), start.as_bytes());
        let (name, tag) = (local(start.name().into_inner()), self.xml.get(inside.clone()).ok_or(BROKEN)?);
        let element = Element { tag, whole: inside.start.saturating_sub(1)..end };
        let kind = match name {
            "Period" => Kind::Period,
            "AdaptationSet" => Kind::AdaptationSet,
            "Representation" => Kind::Representation,
            _ => Kind::Root,
        };
        if self.levels.is_empty() {
            self.is_manifest = name == "MPD";
            if !self.is_manifest && kind == Kind::Root && !REMOTE_ELEMENTS.contains(&name) {
                return Err(Fault::Unrecognised);
            }
            self.levels.push(Level { element: element.clone(), ..Level::default() });
        }
        if kind != Kind::Root && self.levels.get(*level).is_some_and(|parent| kind > parent.kind) {
            let index = self.levels.len();
            if index >= limits::MANIFEST_LEVELS {
                return Err(Fault::Uneditable("it has too many periods and representations"));
            }
            self.levels.push(Level {
                kind,
                parent: *level,
                end: index + 1,
                element: element.clone(),
                ..Level::default()
            });
            *level = index;
            open(Open::Level(index));
        } else if POINTERS.contains(&name) {
            open(Open::Pointer(self.pointers.len()));
            self.pointers.push((*level, element.clone()));
        }
        let role = if matches!(name, "add" | "replace") { patched_role(&element) } else { text_role(name) };
        role.into_iter().for_each(|role| open(Open::Text(role, end)));

        // Looked up once, however often `value` is repeated.
        let mut of_value = None;
        for attribute in attributes(tag, start.name().into_inner().len()) {
            let (key, value) = attribute.ok_or(BROKEN)?;
            let role = if key == "value" {
                *of_value.get_or_insert_with(|| value_role(&element))
            } else {
                attribute_role(name, key)
            };
            role.into_iter().for_each(|role| self.note(value, *level, role));
        }
        Ok(())
    }

    /// The bulk of a long list is `<SegmentURL media="…"/>`, again and again. Returns where that run ends.
    fn segments(&mut self, mut end: usize, level: usize) -> usize {
        let next = |from: usize| {
            let value = scan::after(self.xml.as_bytes().get(from..)?.trim_ascii_start(), b"<SegmentURL media=\"")?;
            let (start, length) = (self.xml.len() - value.len(), scan::quote(value));
            let rest = scan::after(value.get(length + 1..)?.trim_ascii_start(), b"/>")?;
            Some((self.xml.get(start..start + length)?.trim_ascii(), self.xml.len() - rest.len()))
        };
        let has_first = self.levels.get(level).is_some_and(|level| matches!(level.segments, [Some(_), ..]));
        while has_first && let Some((written, after)) = next(end) {
            self.references.push(Reference { written, level, role: Role::Segment(Part::Media) });
            end = after;
        }
        end
    }

    fn end(&mut self, noted: Open, content_end: usize, end: usize, level: &mut usize) {
        let count = self.levels.len();
        match noted {
            Open::Level(index) => self.levels.get_mut(index).into_iter().for_each(|ended| {
                (ended.end, ended.element.whole.end, *level) = (count, end, ended.parent);
            }),
            Open::Pointer(index) => {
                self.pointers.get_mut(index).into_iter().for_each(|(_, ended)| ended.whole.end = end)
            }
            Open::Text(role, start) => {
                // With another reference inside, it is not a URL.
                let is_inside =
                    |last: &Reference| range_in(self.xml.as_bytes(), last.written.as_bytes()).start >= start;
                if !self.references.last().is_some_and(is_inside) {
                    self.note(self.xml.get(start..content_end).unwrap_or_default(), *level, role);
                }
            }
        }
    }

    fn note(&mut self, written: &'x str, level: usize, role: Role) {
        let written = written.trim_ascii();
        match (role, self.levels.get_mut(level)) {
            (Role::Base, Some(level)) => level.base_urls.push(written),
            (Role::Segment(part), Some(level)) => {
                level.segments.get_mut(part as usize).into_iter().for_each(|first| *first = first.or(Some(written)))
            }
            _ => {}
        }
        self.references.push(Reference { written, level, role });
    }
}

fn text_role(element: &str) -> Option<Role> {
    const SERVERS: [&str; 6] = ["ContentSteering", "ImportedMPD", "Laurl", "LA_URL", "Certurl", "Authzurl"];
    match element {
        "BaseURL" => Some(Role::Base),
        "Location" | "PatchLocation" => Some(Role::Location),
        _ => SERVERS.iter().any(|known| known.eq_ignore_ascii_case(element)).then_some(Role::Other),
    }
}

fn attribute_role(element: &str, attribute: &str) -> Option<Role> {
    Some(match (element, local(attribute)) {
        (_, "media") => Role::Segment(Part::Media),
        (_, "index") | ("RepresentationIndex", "sourceURL") => Role::Segment(Part::Index),
        ("SegmentTemplate", "bitstreamSwitching") | ("BitstreamSwitching", "sourceURL") => {
            Role::Segment(Part::Switching)
        }
        (_, "initialization" | "sourceURL") => Role::Segment(Part::Initialization),
        (_, "href" | "licenseUrl" | "reportingUrl" | "proxyServerURL") => Role::Other,
        ("AlternativeMPD" | "InsertPresentation" | "ReplacePresentation", "uri" | "url") => Role::Other,
        // DVB's downloadable fonts.
        ("EssentialProperty" | "SupplementalProperty", "url") => Role::Other,
        _ => return None,
    })
}

/// A descriptor's `value` is a URL under some schemes.
fn value_role(descriptor: &Element) -> Option<Role> {
    let is_url = |scheme: &str| scheme.contains(":utc:http-") || scheme.contains(":mpd-chaining:");
    let scheme = descriptor.get("schemeIdUri")?;
    (is_url(scheme) || scheme == "urn:mpeg:dash:fallback:2016").then_some(Role::List)
}

/// The content of a patch's operation is a URL where it selects a URL's attribute or text.
fn patched_role(operation: &Element) -> Option<Role> {
    let selector: Cow<str> = match operation.get("type") {
        Some(attribute) => [operation.get("sel")?, "/", attribute].concat().into(),
        None => operation.get("sel")?.into(),
    };
    let (path, last) = selector.rsplit_once('/')?;
    let element = local(path.rsplit('/').next()?.split('[').next()?);
    let role = match last.strip_prefix('@') {
        Some("value") => (element == "UTCTiming").then_some(Role::List),
        Some(attribute) => attribute_role(element, attribute),
        None => text_role(element).filter(|_| last.starts_with("text()")),
    };
    // It changes some level that we do not see, and not the patch's own.
    role.map(|role| if matches!(role, Role::Base | Role::Segment(_)) { Role::Other } else { role })
}
