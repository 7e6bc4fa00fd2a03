//! Which URLs in a manifest would lose the path token, and how each gets it back.

use std::cell::RefCell;

use super::Edit;
use crate::bundle::Bundle;
use crate::decide::Grant;
use crate::url::{Url, UrlParts};

pub(super) struct Links<'g> {
    /// `/cat/<token>/`.
    prefix: String,
    bundle: &'g Bundle,
    origin: Option<UrlParts<'g>>,
    url: &'g Url,
    /// The last site that a URL named, as it was spelled. Most manifests name one site thousands of times.
    last_site: RefCell<(String, Option<Kinship>)>,
}

/// How a site stands to the edge.
#[derive(Clone, Copy)]
struct Kinship {
    is_trusted: bool,
    is_origin: bool,
    has_our_authority: bool,
}

/// Where a reference leads.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Place {
    Relative,
    /// To a path on whichever site the base URL is on. The path starts at this offset.
    Rooted(usize),
    /// To a site that may be sent the token. The path starts at this offset.
    Trusted(usize),
    Foreign,
}

impl<'g> Links<'g> {
    pub fn for_grant(grant: &'g Grant) -> Option<Self> {
        let (prefix, bundle) = (grant.path_prefix()? + "/", &grant.edge.bundle);
        Some(Self {
            prefix,
            bundle,
            origin: UrlParts::split(&bundle.origin),
            url: &grant.url,
            last_site: RefCell::default(),
        })
    }

    pub fn place(&self, reference: &str) -> Place {
        let with_scheme = reference.starts_with("//").then(|| format!("{}:{reference}", self.url.site.scheme));
        let Some(parts) = UrlParts::split(with_scheme.as_deref().unwrap_or(reference)) else {
            // A scheme, or something that a player may yet turn into one: an entity, a variable or a backslash.
            let head = reference.split(['/', '?']).next().unwrap_or_default();
            return match reference.starts_with('/') {
                _ if head.contains([':', '&', '\\']) || reference.starts_with("/\\") => Place::Foreign,
                true => Place::Rooted(0),
                false => Place::Relative,
            };
        };
        let path_start = reference.len() - parts.target.len();
        let Some(site) = self.kinship(reference.get(..path_start).unwrap_or_default(), parts) else {
            return Place::Foreign;
        };
        match self.origin.filter(|_| site.is_origin).and_then(|origin| parts.target.strip_prefix(origin.target)) {
            _ if site.is_trusted => Place::Trusted(path_start),
            // The viewer must not go to the origin, and cannot.
            Some(path) if path.starts_with('/') => Place::Rooted(reference.len() - path.len()),
            // Ourselves by another scheme, which must not be sent the token in the clear.
            _ if site.has_our_authority => Place::Rooted(path_start),
            _ => Place::Foreign,
        }
    }

    /// The edit for a reference that starts at `offset`. `base_is_ours` says that a rooted path comes back here.
    pub fn edit(&self, reference: &str, offset: usize, base_is_ours: bool) -> Option<Edit<'_>> {
        let (replaced_from, path_start) = match self.place(reference) {
            Place::Rooted(path_start) if base_is_ours => (0, path_start),
            Place::Trusted(path_start) => (path_start, path_start),
            _ => return None,
        };
        let first_segment =
            reference.get(path_start..)?.as_bytes().split(|&byte| byte == b'/').nth(1).unwrap_or_default();
        let has_token = self.bundle.carriers.path.iter().any(|name| name.as_bytes() == first_segment);
        // A bare site gains a slash too, or the token would be its last segment, which relative URLs replace.
        let slash = usize::from(reference.get(path_start..)?.starts_with('/'));
        (!has_token).then(|| (offset + replaced_from..offset + path_start + slash, self.prefix.as_str()))
    }

    /// A relative reference with more `..` than the path has folders stops at the root on the origin, and here it
    /// would climb on past the token.
    pub fn edit_climber(&self, reference: &str, offset: usize) -> Option<Edit<'_>> {
        if !reference.starts_with('.') {
            return None;
        }
        let steps = reference.split('/').take_while(|&name| matches!(name, ".." | "."));
        let (climbed, length) = steps
            .fold((0, 0), |(climbed, length), name| (climbed + usize::from(name == ".."), length + name.len() + 1));
        let folders = self.url.path.as_str().matches('/').count() - 1;
        (climbed > folders && length <= reference.len()).then(|| (offset..offset + length, self.prefix.as_str()))
    }

    fn kinship(&self, spelling: &str, parts: UrlParts) -> Option<Kinship> {
        let mut last = self.last_site.borrow_mut();
        if last.0 != spelling {
            let kinship = parts.site().ok().map(|site| Kinship {
                is_trusted: site == self.url.site || self.bundle.manifests.token_sites.contains(&site.to_string()),
                is_origin: self.origin.is_some_and(|origin| origin.site().is_ok_and(|origin| origin == site)),
                has_our_authority: site.authority() == self.url.site.authority(),
            });
            *last = (spelling.into(), kinship);
        }
        last.1
    }
}

/// The path that `reference` leads to from `base`, with its dot segments still in it.
pub(super) fn resolve(base: &str, reference: &str) -> String {
    let reference = reference.trim().split(['?', '#']).next().unwrap_or_default();
    match UrlParts::split(reference) {
        Some(parts) => parts.target.into(),
        None if reference.starts_with('/') => reference.into(),
        None => format!("{}/{reference}", base.rsplit_once('/').unwrap_or_default().0),
    }
}
