//! Leading the references of a DASH manifest.

use super::bases::Bases;
use super::outline::{Outline, Reference, Role};
use super::xml;
use crate::respond::manifest::leader::Leader;
use crate::respond::manifest::links::{Base, Form, Links};
use crate::respond::manifest::splice::{Fault, Splice, range_in};

/// `None` where nothing has to change.
pub(in crate::respond::manifest) fn lead(xml: &str, links: &Links) -> Result<Option<Vec<u8>>, Fault> {
    let outline =
        Outline::read(xml).map_err(|fault| if may_need_edit(xml, links) { fault } else { Fault::Unrecognised })?;
    let (bases, mut splice) = (Bases::of(&outline, links)?, Splice::new(xml.as_bytes()));
    for run in outline.references.chunk_by(|one, next| (one.level, one.role) == (next.level, next.role)) {
        let Some(&Reference { level, role, .. }) = run.first() else { continue };
        let is_on_edge = bases.at(level).iter().all(Base::is_on_edge);
        let ((against, are_alike), form) = match role {
            Role::Base => ((bases.above(&outline, level).into(), true), Form::Relative),
            Role::Segment(part) => (bases.of_heirs(&outline, level, part, links)?, Form::Relative),
            Role::Location => ((vec![links.document()], true), Form::AsWritten),
            _ if !outline.is_manifest => ((vec![links.elsewhere()], true), Form::Absolute),
            _ => ((vec![links.document()], true), if is_on_edge { Form::AsWritten } else { Form::Absolute }),
        };
        let mut leader = Leader::new(links, &against, form)?;
        for reference in run {
            match role {
                Role::List => reference
                    .written
                    .split_ascii_whitespace()
                    .try_for_each(|url| one(url, &mut leader, xml, &mut splice))?,
                _ => one(reference.written, &mut leader, xml, &mut splice)?,
            }
        }
        // Alternative base URLs all have the same files, so any one will do. Two representations do not.
        if leader.has_compromised() && !are_alike {
            return Err(Fault::Uneditable("representations on different hosts share a URL that cannot suit them all"));
        }
    }
    Ok(splice.finish())
}

fn one(written: &str, leader: &mut Leader, xml: &str, splice: &mut Splice) -> Result<(), Fault> {
    let range = range_in(xml.as_bytes(), written.as_bytes());
    if let Some((folder, length, change)) = leader.again(written.as_bytes())
        && length == written.len()
        && change.is_none_or(xml::is_literal)
    {
        return change.map_or(Ok(()), |change| splice.replace(range.start..range.start + folder, change));
    }
    if memchr::memchr2(b'&', b'<', written.as_bytes()).is_none() {
        match leader.bytes(written.as_bytes())? {
            None => return Ok(()),
            Some(led) if xml::is_literal(led) => return splice.replace(range, led),
            Some(_) => {}
        }
    }
    leader.text(&xml::text(written))?.map_or(Ok(()), |led| splice.replace(range, xml::escaped(&led).as_bytes()))
}

/// For a manifest that cannot be read: whether it may have anything but plain relative references, or needs even those.
fn may_need_edit(xml: &str, links: &Links) -> bool {
    let starts_rooted = |after: &str| after.trim_start().strip_prefix('/').is_some_and(|rest| !rest.starts_with('>'));
    links.uses_queries()
        || links.sites.are_named_in(xml)
        || ["../", "\\", "&#"].iter().any(|mark| xml.contains(mark))
        || xml.match_indices(['"', '\'', '>', '[']).filter_map(|(index, _)| xml.get(index + 1..)).any(starts_rooted)
}
