//! `host` on routes. The viewer chooses the host and the path, so no choice may reach the same files under other rules.

use catgate_core::config::{Bundle, Mode, Route};
use catgate_core::pattern::PathPattern;
use catgate_core::text::quoted;
use catgate_core::url::UrlParts;

use super::compiler::Compiler;
use super::settings::Text;
use crate::files::to_json;
use crate::{Error, Result};

/// No path holds it.
const STAR: &str = "\0";

impl Compiler<'_> {
    pub fn host(&self, written: &Text) -> Result<String> {
        let parts = UrlParts { scheme: "https", authority: written.get_ref(), target: "" };
        let site = parts.site().ok().filter(|site| site.host.len() == written.get_ref().len() && site.host != ".");
        site.map(|site| site.host.strip_suffix('.').unwrap_or(&site.host).into()).ok_or_else(|| {
            self.file.mistake(written, "expected one host name such as films.example.com, with no scheme, port or `*`")
        })
    }
}

/// Refuses a policy in which one file of an origin is under two sets of rules.
pub(super) fn check(bundle: &Bundle) -> Result<()> {
    check_base_paths(bundle)?;
    if bundle.routes.iter().all(|route| route.host.is_none()) {
        return Ok(());
    }
    let routes: Vec<_> = bundle.routes.iter().map(|route| (route, names(&route.path))).collect();
    // Most specific first.
    for (index, (narrow, narrow_names)) in routes.iter().enumerate() {
        for (wide, wide_names) in routes.iter().skip(index + 1) {
            // On each host of the wider route, a route with the narrower one's path comes first.
            let is_covered = || {
                let has_path = |other: &&Route| other.path == narrow.path;
                let mut ahead = bundle.routes.iter().take_while(|other| !std::ptr::eq(*other, *wide)).filter(has_path);
                ahead.any(|other| other.host.is_none() || other.host == wide.host)
            };
            if !overlap(narrow_names, wide_names) {
                continue;
            }
            if !bundle.share_files(Some(narrow), Some(wide)) {
                check_mark(narrow, wide)?;
            } else if wide.host != narrow.host && rules(narrow) != rules(wide) && !is_covered() {
                let (narrow, wide) = (quoted(&narrow.name()), quoted(&wide.name()));
                return Err(Error::new(format!(
                    "the routes {narrow} and {wide} reach the same files under different rules, \
                     and a viewer can send either host name"
                ))
                .help(format!(
                    "take `host` off {narrow}, give the two the same rules, or give them different origins"
                )));
            }
        }
    }
    Ok(())
}

/// For routes on different origins. A mark that is inherited from one host's route would be missing on the other hosts.
fn check_mark(narrow: &Route, wide: &Route) -> Result<()> {
    let is_settled = narrow.public || narrow.unmarked || narrow.watermark.is_some();
    if is_settled || wide.watermark.is_none() || !wide.host.as_ref().is_some_and(|host| narrow.is_on(host)) {
        return Ok(());
    }
    let (narrow, wide) = (quoted(&narrow.name()), quoted(&wide.name()));
    Err(Error::new(format!(
        "the route {narrow} is on another origin than {wide}, and would have its mark on only one host"
    ))
    .help(format!("give {narrow} a `watermark` of its own, or `watermark = false`")))
}

/// One origin's URL may lie inside another's. No route of the outer one may then lead in there.
fn check_base_paths(bundle: &Bundle) -> Result<()> {
    let routes = bundle.routes.iter().map(Some).chain((bundle.mode == Mode::Observe).then_some(None));
    for route in routes.filter(|_| !bundle.origins.is_empty()) {
        for (outer, inner) in
            bundle.servers_of(route).flat_map(|outer| bundle.upstreams().map(move |inner| (outer, inner)))
        {
            let [outer_place, inner_place] = [outer, inner].map(|origin| origin.place().to_ascii_lowercase());
            let Some(Ok(folder)) = inner_place.strip_prefix(&outer_place).map(PathPattern::parse) else { continue };
            if route.is_none_or(|route| overlap(&names(&route.path), &names(&folder))) {
                let way = route.map_or("observing a path with no route".into(), |route| {
                    format!("the route {}", quoted(&route.name()))
                });
                return Err(Error::new(format!(
                    "{way} also reaches the files of {inner}, whose URL lies inside {}",
                    quoted(outer.url)
                ))
                .help("give the origins the same URL, or base paths that are apart"));
            }
        }
    }
    Ok(())
}

/// All that decides what a viewer gets. Some rules count from the route's folder.
fn rules(route: &Route) -> String {
    let counts_from_path = !route.title.is_empty() || !route.heights.is_empty();
    let path = PathPattern::parse("/").ok().filter(|_| !counts_from_path).unwrap_or_else(|| route.path.clone());
    to_json(&Route { host: None, origin: None, path, ..route.clone() })
}

/// In lower case, since some origins ignore case.
fn names(path: &PathPattern) -> Vec<String> {
    path.fill(&vec![STAR; path.stars()]).to_lowercase().split_terminator('/').skip(1).map(String::from).collect()
}

/// Whether some path is under both prefixes.
fn overlap(one: &[String], other: &[String]) -> bool {
    one.iter().zip(other).all(|(one, other)| match (ends(one), ends(other)) {
        (Some((start, end)), Some((other_start, other_end))) => {
            (start.starts_with(other_start) || other_start.starts_with(start))
                && (end.ends_with(other_end) || other_end.ends_with(end))
        }
        (Some(_), None) => fits(one, other),
        (None, Some(_)) => fits(other, one),
        (None, None) => one == other,
    })
}

/// What stands before the first star and after the last.
fn ends(glob: &str) -> Option<(&str, &str)> {
    Some((glob.split_once(STAR)?.0, glob.rsplit_once(STAR)?.1))
}

fn fits(glob: &str, name: &str) -> bool {
    let pieces: Vec<_> = glob.split(STAR).collect();
    let [start, middle @ .., end] = &pieces[..] else { return glob == name };
    let inside = name.strip_prefix(start).and_then(|rest| rest.strip_suffix(end));
    middle.iter().fold(inside, |rest, piece| Some(rest?.split_once(piece)?.1)).is_some()
}
