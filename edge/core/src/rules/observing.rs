//! Which requests are only observed. None may reach the files of a route that enforces, or of one that is marked.

use super::{route, watermark};
use crate::config::{Bundle, Mode, Route, Upstream};
use crate::request::url::Url;

/// Where an observed request belongs.
pub(crate) struct Observed<'e> {
    pub route: Option<&'e Route>,
    pub origin: Upstream<'e>,
    /// It names a variant or a sidecar, and is refused all the same.
    pub is_barred: bool,
}

/// `None` where the verdict stands. `url` is `None` for a URL that has no normal form.
pub(crate) fn find<'e>(bundle: &'e Bundle, url: Option<&Url>) -> Option<Observed<'e>> {
    let Some(url) = url else { return without_normal_form(bundle) };
    let (host, path) = (url.site.host.as_str(), url.path.decoded());
    let route = route::find(&bundle.routes, url).ok().flatten();
    if route.map_or(bundle.mode, |route| route.mode) == Mode::Enforce {
        return None;
    }
    // In any case, since some origins ignore it.
    let mut covering = (bundle.routes.iter())
        .filter(|other| other.path.covers_ignoring_case(path) && bundle.bears_on(other, host, route));
    let marks = |other: &Route| {
        other.watermark.is_some() && (other.path.covers(&url.path) || bundle.share_files(Some(other), route))
    };
    let is_guarded = match route {
        Some(route) => !(route.public || route.unmarked) && covering.any(marks),
        None => covering.any(|other| other.mode == Mode::Enforce),
    };
    let is_barred = watermark::marking_route(bundle, route, url).is_err();
    Some(Observed { route, origin: bundle.origin_of(route)?, is_barred }).filter(|_| !is_guarded)
}

/// Nobody can tell which file the origin will take it for, so every file of the origin must be open to observing.
fn without_normal_form(bundle: &Bundle) -> Option<Observed<'_>> {
    let origin = bundle.origin_of(None)?;
    let is_alike = |route: &Route| {
        route.mode == Mode::Observe && bundle.origin_of(Some(route)).is_some_and(|its| its.url == origin.url)
    };
    let has_base_path = bundle.servers_of(None).any(|server| !server.folder().is_empty());
    let is_safe = bundle.mode == Mode::Observe && !has_base_path && bundle.routes.iter().all(is_alike);
    is_safe.then_some(Observed { route: None, origin, is_barred: false })
}
