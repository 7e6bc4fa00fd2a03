//! From what the user typed to the URL that a viewer would ask the edge for.

use std::path::Path;

use catgate_control::policy::Policy;
use catgate_control::{Error, Result};
use catgate_core::config::{Route, Upstream};
use url::{Position, Url};

use crate::player::web_url;
use crate::veil::{Veil, decoded};

/// The edge's name where nothing gives one. No request goes there.
const EDGE_HOST: &str = "edge.catgate.invalid";

/// Each origin of the policy that is a server, with its base path.
pub(crate) fn origins(policy: &Policy) -> Vec<Url> {
    policy.bundle.upstreams().filter_map(|origin| server(policy, origin)).collect()
}

/// `None` for a folder.
pub(super) fn server(policy: &Policy, origin: Upstream) -> Option<Url> {
    Url::parse(origin.url).ok().filter(|_| !policy.origin_folders.contains_key(origin.url))
}

/// `written` is a path, the edge's URL, an origin's URL, or a file in a folder that stands in for an origin.
pub(super) fn on_edge(policy: &Policy, written: &str, host: Option<&str>, veil: &Veil) -> Result<Url> {
    let (target, origin) = match in_folder(policy, Path::new(written)) {
        Some((target, origin)) => (target, Some(origin)),
        None if written.starts_with('/') => (written.into(), None),
        None => {
            let url = web_url(written).map_err(|error| error.help("or give a path, such as /vod/film/master.m3u8"))?;
            match on_origin(policy, &url)? {
                Some((target, origin)) => (target, Some(origin)),
                None if host.is_none() => return Ok(url),
                None => (url[Position::BeforePath..].into(), None),
            }
        }
    };
    let scheme = policy.bundle.client.scheme.as_deref().unwrap_or("https");
    let on = |host: &str| web_url(&format!("{scheme}://{host}{target}"));
    let path = veil.path(&on(EDGE_HOST)?);
    let leads_there = |host: &&str| {
        let found = route(policy, host, &path);
        found.is_some() && origin.is_none_or(|url| policy.bundle.servers_of(found).any(|server| server.url == url))
    };
    let mut hosts = [EDGE_HOST].into_iter().chain(policy.bundle.routes.iter().filter_map(|it| it.host.as_deref()));
    match (host.or_else(|| hosts.find(leads_there)), origin) {
        // The edge would fetch some other file than the one that was named.
        (None, Some(_)) if route(policy, EDGE_HOST, &path).is_some() => {
            Err(Error::new("the route for this path takes its files from another origin")
                .help("give the route this `origin`, or give doctor only the path"))
        }
        (host, _) => on(host.unwrap_or(EDGE_HOST)),
    }
}

/// The route that serves a path, which is escaped and has no token.
pub(super) fn route<'p>(policy: &'p Policy, host: &str, path: &str) -> Option<&'p Route> {
    Route::serving(policy.bundle.routes.iter().filter(|route| route.is_on(host)), &decoded(path)).ok()
}

/// The file's path on the edge, and the URL that stands for its folder.
fn in_folder<'p>(policy: &'p Policy, file: &Path) -> Option<(String, &'p str)> {
    let file = file.canonicalize().ok()?;
    policy.origin_folders.iter().find_map(|(origin, folder)| {
        let (inside, mut url) = (file.strip_prefix(folder.canonicalize().ok()?).ok()?, Url::parse(origin).ok()?);
        url.path_segments_mut().ok()?.extend(inside.iter().map(|name| name.to_string_lossy()));
        Some((url.path().into(), origin.as_str()))
    })
}

/// The path and query below the base path of the origin that the URL is on, and that origin's URL.
fn on_origin<'p>(policy: &'p Policy, url: &Url) -> Result<Option<(String, &'p str)>> {
    let servers = policy.bundle.upstreams().filter_map(|origin| Some((server(policy, origin)?, origin.url)));
    let on_site: Vec<_> = servers.filter(|(server, _)| server.origin() == url.origin()).collect();
    let below = on_site.iter().filter_map(|(server, origin)| {
        let rest = url[Position::BeforePath..].strip_prefix(server.path().trim_end_matches('/'))?;
        rest.starts_with('/').then(|| (rest.to_owned(), *origin))
    });
    match (below.min_by_key(|(rest, _)| rest.len()), on_site.first()) {
        (None, Some((_, origin))) => Err(Error::new(format!("the URL is on an origin's host, and not below {origin}"))
            .help("the edge reaches only what is below the origin's URL, so shorten that in the policy")),
        (target, _) => Ok(target),
    }
}
