//! Capping resolution: the `max_height` claim against a route's map of renditions.

use crate::base::reason::{Reason, Refusal};
use crate::base::url::NormalPath;
use crate::config::Route;
use crate::request::format::Format;

/// What a route's `heights` say of a path.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Listing {
    Lines(u32),
    Manifest,
    /// It is JSON or XML, or its name has no extension, so only the origin's answer can tell.
    PerhapsManifest,
    Unlisted,
    NoHeights,
}

pub(crate) fn listing(route: &Route, path: &NormalPath) -> Listing {
    let inside = route.path.split(path.decoded()).1;
    // In any case and at any depth, since some origins serve `1080P/`, and `1080.mp4/x` too.
    let ends = inside
        .match_indices('/')
        .filter_map(|(index, _)| inside.get(..index))
        .filter(|end| end.contains('.'))
        .take(8)
        .chain([inside]);
    let fitting = ends.flat_map(|end| route.heights.iter().filter(|(pattern, _)| pattern.matches_ignoring_case(end)));
    match fitting.map(|&(_, height)| height).max() {
        Some(height) => Listing::Lines(height),
        None if route.heights.is_empty() => Listing::NoHeights,
        None if Format::by_name(path) == Some(Format::Manifest) => Listing::Manifest,
        None if inside.rsplit('/').next().is_some_and(Format::may_be_manifest) => Listing::PerhapsManifest,
        None => Listing::Unlisted,
    }
}

pub(crate) fn check(route: Option<&Route>, cap: u32, path: &NormalPath) -> Result<String, Refusal> {
    match route.map_or(Listing::NoHeights, |route| listing(route, path)) {
        Listing::Lines(height) if height > cap => {
            Err(Reason::Quality.because(format!("expected a rendition of at most {cap} lines, got {height}")))
        }
        Listing::Lines(height) => Ok(format!("{height} lines, within the cap of {cap}")),
        Listing::Manifest => Ok("a manifest, which loses the renditions above the cap".into()),
        Listing::PerhapsManifest => Ok("in none of the route's `heights`, so served only if it is a manifest".into()),
        Listing::Unlisted => Err(unlisted()),
        Listing::NoHeights => Err(Reason::UnsupportedClaim
            .because("the token has `max_height`, and no route gives the `heights` of this path's renditions")),
    }
}

/// Otherwise a rendition that nobody listed would be open to every device.
pub(crate) fn unlisted() -> Refusal {
    Reason::Quality.because("the path is in none of the route's `heights`; list audio and subtitles with height 0")
}
