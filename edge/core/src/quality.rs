//! Capping resolution: the `max_height` claim against a route's map of renditions.

use crate::bundle::Route;
use crate::reason::{Reason, Refusal};
use crate::url::NormalPath;

impl Route {
    /// The height of the rendition that a path of this route belongs to. `None` for audio and master playlists.
    pub(crate) fn height_of(&self, path: &NormalPath) -> Option<u32> {
        let inside = self.path.split(path.decoded()).1;
        // In any case, since some origins would serve `1080P/` too.
        self.heights
            .iter()
            .filter(|(pattern, _)| pattern.matches_ignoring_case(inside))
            .map(|&(_, height)| height)
            .max()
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
        None => Ok("the path belongs to no rendition with a height".into()),
    }
}
