//! Which renditions a capped viewer may be offered: only those that the edge would then serve.

use std::cell::Cell;

use super::links::{Base, Links};
use super::splice::Fault;
use crate::base::url::NormalPath;
use crate::config::Route;
use crate::rules::quality::{self, Listing};

pub(crate) struct Cap<'a> {
    routes: &'a [Route],
    lines: u32,
    met_unlisted: Cell<bool>,
}

/// What the edge makes of the file that a reference names.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Standing {
    /// `heights` gives it this many lines, which the cap allows.
    Within(u32),
    /// The cap has no say in it.
    Open,
    /// It is served only because it is, or may be, a manifest.
    Manifest,
    /// A manifest in a folder, on a route whose `heights` list folders and not this one.
    Stray,
    Refused,
}

impl<'a> Cap<'a> {
    pub fn new(routes: &'a [Route], lines: u32) -> Self {
        Self { routes, lines, met_unlisted: Cell::new(false) }
    }

    /// Whether a rendition was left out only because `heights` does not list it.
    pub fn met_unlisted(&self) -> bool {
        self.met_unlisted.get()
    }

    pub(super) fn note_unlisted(&self) {
        self.met_unlisted.set(true);
    }

    pub(super) fn is_below(&self, declared: Option<u32>) -> bool {
        declared.is_some_and(|height| height > self.lines)
    }

    pub(super) fn standing(&self, links: &Links, base: &Base, reference: &str) -> Result<Standing, Fault> {
        // An imported variable that we were not told of could name anything.
        if reference.contains("{$") {
            return Ok(Standing::Open);
        }
        let target =
            links.target(base, reference)?.and_then(|(party, path)| Some((party, NormalPath::parse(&path).ok()?)));
        let Some((party, path)) = target else { return Ok(Standing::Open) };
        let host = &links.site_of(party).host;
        let route = match Route::serving(self.routes.iter().filter(|route| route.is_on(host)), path.decoded()) {
            Ok(route) if route.caps_quality() => route,
            Err(Some(_)) => return Ok(Standing::Refused),
            _ => return Ok(Standing::Open),
        };
        let is_in_folder = || route.path.split(path.decoded()).1.contains('/');
        let lists_folders = || route.heights.iter().all(|(pattern, _)| pattern.as_str().ends_with('/'));
        Ok(match quality::listing(route, &path) {
            Listing::Lines(lines) if lines <= self.lines => Standing::Within(lines),
            Listing::Lines(_) => Standing::Refused,
            Listing::Manifest | Listing::PerhapsManifest if is_in_folder() && lists_folders() => Standing::Stray,
            Listing::Manifest | Listing::PerhapsManifest => Standing::Manifest,
            Listing::Unlisted | Listing::NoHeights => {
                self.note_unlisted();
                Standing::Refused
            }
        })
    }

    /// For a segment, which no name makes a manifest.
    pub(super) fn serves(&self, links: &Links, base: &Base, reference: &str) -> Result<bool, Fault> {
        let standing = self.standing(links, base, reference)?;
        if matches!(standing, Standing::Manifest | Standing::Stray) {
            self.note_unlisted();
        }
        Ok(matches!(standing, Standing::Within(_) | Standing::Open))
    }
}
