//! Capping resolution: the `max_height` claim against a route's map of renditions.

use crate::bundle::Route;
use crate::manifest::Format;
use crate::reason::{Reason, Refusal};
use crate::url::NormalPath;

impl Route {
    /// The height of the rendition that a path of this route belongs to. `None` where it is not listed.
    pub(crate) fn height_of(&self, path: &NormalPath) -> Option<u32> {
        let inside = self.path.split(path.decoded()).1;
        // In any case and at any depth, since some origins serve `1080P/`, and `1080.mp4/x` too.
        let ends = inside
            .match_indices('/')
            .filter_map(|(index, _)| inside.get(..index))
            .filter(|end| end.contains('.'))
            .take(8)
            .chain([inside]);
        let fitting =
            ends.flat_map(|end| self.heights.iter().filter(|(pattern, _)| pattern.matches_ignoring_case(end)));
        fitting.map(|&(_, height)| height).max()
    }
}

pub(crate) fn check(route: Option<&Route>, cap: u32, path: &NormalPath) -> Result<String, Refusal> {
    let Some(route) = route.filter(|route| !route.heights.is_empty()) else {
        return Err(Reason::UnsupportedClaim
            .because("the token has `max_height`, and no route gives the `heights` of this path's renditions"));
    };
    match route.height_of(path) {
        Some(height) if height > cap => {
            Err(Reason::Quality.because(format!("expected a rendition of at most {cap} lines, got {height}")))
        }
        Some(height) => Ok(format!("{height} lines, within the cap of {cap}")),
        None if Format::by_name(path).is_some() => Ok("a manifest, which loses the renditions above the cap".into()),
        // Otherwise a rendition that nobody listed would be open to every device.
        None => Err(Reason::Quality
            .because("the path is in none of the route's `heights`; list audio and subtitles with height 0")),
    }
}
