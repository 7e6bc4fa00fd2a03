//! The folder that a token for a manifest may be widened to.

use crate::base::pattern::PathPattern;
use crate::config::Route;
use crate::request::url::Url;

/// An entry of `paths`: the title's folder where `route` names one, and otherwise the manifest's own. `None` where that
/// may hold other titles.
pub(super) fn title_folder(routes: &[Route], route: Option<&Route>, url: &Url) -> Option<String> {
    let (manifest, routes) = (&url.path, || routes.iter().filter(|route| route.is_on(&url.site.host)));
    let path = manifest.as_str();
    let depth = path.matches('/').count() - 1;
    let names_title = |route: &&Route| {
        let last = route.path.as_str().trim_end_matches('/').rsplit('/').next();
        last.is_some_and(|name| name.contains('*'))
            && route.path.specificity().0 <= depth
            && route.path.covers(manifest)
    };
    let as_prefix = |folder: &str| folder.replace('*', "%2A");
    if let Some(route) = route.filter(names_title) {
        return Some(as_prefix(route.path.split(path).0));
    }

    let own = as_prefix(path.trim_end_matches(|character| character != '/'));
    let pattern = PathPattern::parse(&own).ok()?;
    let is_inside_title = routes().any(|route| names_title(&route));
    let is_inside_route = depth > route.map_or(0, |route| route.path.specificity().0);
    let holds_routes = routes().any(|route| pattern.is_above(&route.path));
    (is_inside_title || (is_inside_route && !holds_routes)).then_some(own)
}
