//! DASH manifests. The tree is read for its structure, and the edits are made to the original bytes.

use std::collections::HashSet;
use std::ops::Range;

use roxmltree::{Document, Node, NodeId, ParsingOptions};

use super::links::{Links, Place, resolve};
use super::{Edit, Editor, Unedited, nothing_left};
use crate::limits;

const LEVELS: [&str; 4] = ["Representation", "AdaptationSet", "Period", "MPD"];
const URL_ELEMENTS: [&str; 3] = ["BaseURL", "Location", "PatchLocation"];
const URL_ATTRIBUTES: [&str; 6] = ["bitstreamSwitching", "href", "index", "initialization", "media", "sourceURL"];

pub(super) fn edits<'e>(editor: &'e Editor, manifest: &[u8]) -> Result<Vec<Edit<'e>>, Unedited> {
    let text = std::str::from_utf8(manifest).map_err(|_| Unedited::Unreadable)?;
    let options = ParsingOptions { nodes_limit: limits::MANIFEST_NODES, ..ParsingOptions::default() };
    let document = Document::parse_with_options(text, options).map_err(|_| Unedited::Unreadable)?;
    // Each URL costs a walk to the root.
    if document.descendants().any(|node| node.has_children() && node.ancestors().nth(2 * limits::NESTING - 1).is_some())
    {
        return Err(Unedited::Unreadable);
    }
    let mut edits = if editor.has_cap() { removals(editor, &document)? } else { Vec::new() };
    edits.extend(editor.links.iter().flat_map(|links| link_edits(links, &document)));
    Ok(edits)
}

fn link_edits<'l>(links: &'l Links, document: &Document) -> Vec<Edit<'l>> {
    // A rooted path resolves against the base URL, which may be set on an element above or below the one that has it.
    let (mut has_foreign_base, mut has_one_below) = (HashSet::new(), HashSet::new());
    for base in document.descendants().filter(|node| is(node, "BaseURL")) {
        let url: String = base.children().filter(Node::is_text).filter_map(|text| text.text()).collect();
        if links.place(url.trim()) == Place::Foreign {
            has_foreign_base.extend(base.parent().map(|parent| parent.id()));
            has_one_below.extend(base.ancestors().map(|node| node.id()));
        }
    }
    let is_under =
        |node: Node, set: &HashSet<NodeId>| !set.is_empty() && node.ancestors().any(|node| set.contains(&node.id()));

    let mut edits = Vec::new();
    for element in document.descendants().filter(Node::is_element) {
        let mut edit = |range: Range<usize>, base_is_ours| {
            let written = document.input_text().get(range.clone()).unwrap_or_default();
            let from_start = written.trim_start();
            let from_start = from_start.strip_prefix("<![CDATA[").map_or(from_start, str::trim_start);
            let reference = from_start.trim_end();
            let reference = reference.strip_suffix("]]>").unwrap_or(reference);
            edits.extend(links.edit(reference, range.end - from_start.len(), base_is_ours));
        };
        if let Some(text) =
            element.first_child().filter(|child| child.is_text() && URL_ELEMENTS.contains(&element.tag_name().name()))
        {
            // Its siblings are alternatives to it, so only the levels above count.
            edit(
                text.range(),
                !element
                    .parent()
                    .and_then(|parent| parent.parent())
                    .is_some_and(|above| is_under(above, &has_foreign_base)),
            );
        }
        for attribute in element.attributes().filter(|attribute| URL_ATTRIBUTES.contains(&attribute.name())) {
            let level = element.ancestors().find(|node| LEVELS.contains(&node.tag_name().name()));
            edit(
                attribute.range_value(),
                level.is_some_and(|level| !is_under(level, &has_foreign_base) && !has_one_below.contains(&level.id())),
            );
        }
    }
    edits
}

fn removals(editor: &Editor, document: &Document) -> Result<Vec<Edit<'static>>, Unedited> {
    let (mut edits, mut any_fits, mut any_too_tall) = (Vec::new(), false, false);
    let whole = Source { base: editor.path.as_str().into(), media: None }.within(document.root_element());
    for period in children(document.root_element(), "Period") {
        let in_period = whole.clone().within(period);
        let (mut too_tall, mut has_video) = (Vec::new(), false);
        for set in children(period, "AdaptationSet") {
            let in_set = in_period.clone().within(set);
            for representation in children(set, "Representation") {
                let path = in_set.clone().within(representation).media_path(representation);
                match editor.is_too_tall(height(representation), Some(&path)) {
                    true => too_tall.push(representation),
                    false => has_video |= height(representation).is_some() || has_type(representation, "video"),
                }
            }
        }
        (any_fits, any_too_tall) = (any_fits || has_video, any_too_tall || !too_tall.is_empty());
        // A period with no video stalls the player, and an advert from another host may come in one size only.
        let spared =
            too_tall.iter().min_by_key(|&&representation| height(representation)).filter(|_| !has_video).map(Node::id);
        let removed: HashSet<_> = too_tall.iter().map(Node::id).filter(|&id| Some(id) != spared).collect();
        for set in children(period, "AdaptationSet") {
            let (gone, kept): (Vec<_>, Vec<_>) =
                children(set, "Representation").partition(|node| removed.contains(&node.id()));
            edits.extend(
                if kept.is_empty() && !gone.is_empty() { vec![set] } else { gone }
                    .iter()
                    .map(|node| (node.range(), "")),
            );
        }
    }
    if any_too_tall && !any_fits { Err(nothing_left()) } else { Ok(edits) }
}

fn children<'a, 'input>(parent: Node<'a, 'input>, name: &'static str) -> impl Iterator<Item = Node<'a, 'input>> {
    parent.children().filter(move |node| is(node, name))
}

/// A sheet of thumbnails is tall, and is not a rendition.
fn height(representation: Node) -> Option<u32> {
    inherited(representation, "height").filter(|_| !has_type(representation, "image"))?.trim().parse().ok()
}

fn has_type(representation: Node, kind: &str) -> bool {
    ["mimeType", "contentType"]
        .iter()
        .any(|name| inherited(representation, name).is_some_and(|value| value.starts_with(kind)))
}

fn inherited<'a>(representation: Node<'a, '_>, name: &str) -> Option<&'a str> {
    representation.ancestors().take(2).find_map(|node| node.attribute(name))
}

/// Where a representation's segments are, as each level of the manifest narrows it down.
#[derive(Clone)]
struct Source<'a> {
    base: String,
    media: Option<&'a str>,
}

impl<'a> Source<'a> {
    fn within<'input: 'a>(self, level: Node<'a, 'input>) -> Self {
        let child = |name| children(level, name).next();
        let listed = || child("SegmentList")?.children().find_map(|segment| segment.attribute("media"));
        Self {
            media: child("SegmentTemplate")
                .and_then(|template| template.attribute("media"))
                .or_else(listed)
                .or(self.media),
            base: child("BaseURL")
                .and_then(|base| base.text())
                .map(|url| resolve(&self.base, url))
                .unwrap_or(self.base),
        }
    }

    fn media_path(&self, representation: Node) -> String {
        let Some(media) = self.media else { return self.base.clone() };
        // Identifiers stand between dollar signs.
        let filled =
            media.split('$').zip([false, true].into_iter().cycle()).map(|(piece, is_identifier)| match piece {
                _ if !is_identifier => piece,
                "RepresentationID" => representation.attribute("id").unwrap_or_default(),
                "Bandwidth" => representation.attribute("bandwidth").unwrap_or_default(),
                _ => "1",
            });
        resolve(&self.base, &filled.collect::<String>())
    }
}

fn is(node: &Node, name: &str) -> bool {
    node.is_element() && node.tag_name().name() == name
}
