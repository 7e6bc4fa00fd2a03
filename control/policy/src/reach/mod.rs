//! The titles that a token's paths can reach. Minting, refreshing and licensing all ask here.
//!
//! Each path is crossed with each route, and the edge's own routing is applied to the most general path that the two
//! share. A title that still has a wildcard in it there is one of many.

mod atlas;
mod outline;
mod regex;

use std::collections::BTreeSet;
use std::rc::Rc;

use catgate_core::Place;
use catgate_core::config::{PathSyntax, Route};
use catgate_core::pattern::PathPattern;

pub use self::atlas::Atlas;
use self::atlas::Naming;
use self::outline::{ANY, End, Outline};
use self::regex::Expression;
use crate::Result;
use crate::mint::Scope;

/// Trying routes in pairs takes quadratic time. Past this many it is skipped, for a path that spans titles anyway.
const MOST_ROUTES_PAIRED: usize = 64;

/// All that some paths cover. For a regular expression it may take in more titles than are matched, and never fewer.
pub struct Reach<'a> {
    atlas: &'a Atlas,
    branches: Vec<(Branch, Vec<Spot<'a>>)>,
}

/// Where some of a title is within reach.
#[derive(Clone, Debug)]
pub struct Home<'a> {
    pub place: Place<'a>,
    /// The policy or a folder's name says that it is the title's. Otherwise it is only not known to be another's.
    pub is_certain: bool,
    /// A path leads to this title on this very route, and does not merely take it in.
    pub is_aimed_at: bool,
}

/// A prefix, or one of those that cover a regular expression.
struct Branch {
    prefix: PathPattern,
    outline: Outline,
    expression: Option<Rc<Expression>>,
}

/// What a branch covers of one route.
struct Spot<'a> {
    outline: Outline,
    sample: String,
    route: Option<&'a Route>,
    /// `None` where the policy does not say which folder is the title's.
    naming: Option<Naming<'a>>,
}

impl Atlas {
    /// Fails for a path that no token may have.
    pub fn reach(&self, paths: &[String], syntax: PathSyntax) -> Result<Reach<'_>> {
        let mut branches = Vec::new();
        for path in paths {
            let (prefixes, expression) = match Scope::parse(path, syntax)? {
                Scope::Prefix(prefix) => (vec![(prefix, false)], None),
                Scope::Regex(pattern) => {
                    let expression = Expression::parse(pattern);
                    (expression.prefixes(), Some(Rc::new(expression)))
                }
            };
            for (prefix, is_file) in prefixes {
                let whole = Outline::of(&prefix);
                let outline = Outline { end: if is_file { End::File } else { whole.end }, ..whole };
                let branch = Branch { prefix, outline, expression: expression.clone() };
                let spots = self.spots(&branch);
                branches.push((branch, spots));
            }
        }
        Ok(Reach { atlas: self, branches })
    }

    fn spots(&self, branch: &Branch) -> Vec<Spot<'_>> {
        let spots = |outlines: &BTreeSet<Outline>| -> Vec<_> {
            outlines.iter().flat_map(|outline| self.spots_at(branch, outline)).collect()
        };
        let every_route: Vec<_> = self.outlines.iter().zip(&self.policy.bundle.routes).collect();
        let (met, mut outlines): (Vec<_>, BTreeSet<_>) = cross(&branch.outline, &every_route).unzip();
        outlines.insert(branch.outline.clone());
        if met.len() > MOST_ROUTES_PAIRED {
            let spots = spots(&outlines);
            if spots.iter().any(|spot| spot.is_guarded() && spot.naming.is_some() && spot.title().is_none()) {
                return spots;
            }
        }
        // Where two routes overlap in part, one may serve a path and the other name its title.
        let starred = outlines.iter().filter(|outline| outline.names.iter().any(|name| name.contains(ANY)));
        let overlaps: Vec<_> = starred.flat_map(|outline| cross(outline, &met)).map(|(_, shared)| shared).collect();
        outlines.extend(overlaps);
        spots(&outlines)
    }

    fn spots_at(&self, branch: &Branch, outline: &Outline) -> Vec<Spot<'_>> {
        let at = |sample: Option<String>| -> Vec<_> {
            let Some(sample) = sample.filter(|sample| branch.prefix.covers_decoded(sample)) else { return Vec::new() };
            let spot = |(route, naming)| Spot { outline: outline.clone(), sample: sample.clone(), route, naming };
            self.locate(&sample).into_iter().map(spot).collect()
        };
        let mut files = at(outline.as_file());
        if files.is_empty() {
            return at(outline.in_folder());
        }
        // `/vod/film` is the name of the title's folder, and not a file of some broader route.
        let folders = at(Outline { end: End::Folder, ..outline.clone() }.in_folder());
        let is_titles_name = outline.names.last().is_some_and(|name| !name.contains(ANY))
            && folders.iter().any(|folder| folder.naming.is_some());
        files.retain(|file| file.naming.is_some() || !is_titles_name);
        folders.into_iter().filter(|_| outline.end != End::File).chain(files).collect()
    }
}

/// Each of `routes` that shares paths with `outline`, and those paths.
fn cross<'r>(
    outline: &Outline,
    routes: &[(&'r Outline, &'r Route)],
) -> impl Iterator<Item = ((&'r Outline, &'r Route), Outline)> {
    routes.iter().filter_map(|&(own, route)| {
        let shared = outline.meet(own)?;
        route.path.covers_decoded(&shared.in_folder().or(shared.as_file())?).then_some(((own, route), shared))
    })
}

impl<'a> Reach<'a> {
    /// The titles that a token for `title` would open. Of a path that spans titles, only those that it spells out.
    pub fn titles(&self, title: &str) -> BTreeSet<String> {
        let mut titles = BTreeSet::new();
        for (branch, spots) in &self.branches {
            let guarded = || spots.iter().filter(|spot| spot.is_guarded());
            let is_bounded = !guarded().any(|spot| spot.spans_titles(title));
            titles.extend(guarded().filter(|spot| is_bounded || branch.spells(spot)).filter_map(Spot::title));
        }
        titles
    }

    /// Whether a token for `title` would also open titles that cannot be listed.
    pub fn spans_titles(&self, title: &str) -> bool {
        self.guarded().any(|(_, spot)| spot.spans_titles(title))
    }

    /// Where the policy does not say which folder is a title's: the names that could be one, other than `title`.
    pub fn possible_titles(&self, title: &str) -> BTreeSet<String> {
        let mut names = BTreeSet::new();
        for (branch, spot) in self.guarded().filter(|(_, spot)| spot.naming.is_none()) {
            match spot.has_folder(title) {
                // The title's name may also be that of a folder of titles, as `live` is in `/live/sport/`.
                true => {
                    names.extend(spot.outline.names.iter().skip_while(|name| *name != title).cloned());
                    names.extend(spot.route.map(|route| route.title.clone()));
                }
                false => names.extend(branch.outline.names.iter().cloned()),
            }
        }
        names.retain(|name| !name.is_empty() && !name.contains(ANY) && name != title);
        names
    }

    /// Where the paths cover some of a title, on public routes too.
    pub fn homes(&self, title: &str) -> Vec<Home<'a>> {
        let mut homes = Vec::new();
        for (branch, spots) in &self.branches {
            for spot in spots {
                let narrowed = spot
                    .naming
                    .filter(|_| spot.title().is_none())
                    .and_then(|naming| Some(self.atlas.spots_at(branch, &naming.narrow(&spot.outline, title)?)));
                let own = narrowed.iter().flatten().chain([spot]).filter(|spot| {
                    (spot.naming.is_none() || spot.title().as_deref() == Some(title))
                        && branch.expression.as_ref().is_none_or(|expression| expression.can_match(&spot.sample))
                });
                homes.extend(own.map(|spot| branch.home(spot, title)));
            }
        }
        homes
    }

    /// The route that each path itself lies on, without the narrower ones inside it.
    pub fn routes(&self) -> impl Iterator<Item = &'a Route> {
        self.branches.iter().flat_map(|(branch, spots)| {
            let own = || spots.iter().filter(|spot| spot.outline.names == branch.outline.names);
            // There is one for each host.
            let sample = own().next().map(|first| &first.sample);
            own().filter(move |spot| Some(&spot.sample) == sample).filter_map(|spot| spot.route)
        })
    }

    /// Whether any of it may be watermarked.
    pub fn is_marked(&self) -> bool {
        let marked = || self.atlas.policy.bundle.routes.iter().filter(|route| route.watermark.is_some());
        self.guarded().any(|(_, spot)| marked().any(|route| route.path.covers_decoded(&spot.sample)))
    }

    fn guarded(&self) -> impl Iterator<Item = (&Branch, &Spot<'a>)> {
        let all = self.branches.iter().flat_map(|(branch, spots)| spots.iter().map(move |spot| (branch, spot)));
        all.filter(|(_, spot)| spot.is_guarded())
    }
}

impl Branch {
    /// Whether its own names, and not just the route's, make the title.
    fn spells(&self, spot: &Spot) -> bool {
        spot.naming.is_some_and(|naming| self.outline.is_plain_at(naming.depth()))
    }

    fn home<'a>(&self, spot: &Spot<'a>, title: &str) -> Home<'a> {
        let is_spelt = self.spells(spot) || self.outline.names.iter().any(|name| name == title);
        let is_deep_enough = spot.route.is_none_or(|route| route.path.specificity().0 <= self.outline.names.len());
        let path = spot.sample.strip_suffix(ANY).filter(|folder| folder.ends_with('/')).unwrap_or(&spot.sample);
        Home {
            place: Place { route: spot.route, path: path.replace(ANY, "~") },
            is_certain: spot.naming.is_some() || spot.has_folder(title),
            is_aimed_at: is_spelt && is_deep_enough,
        }
    }
}

impl Spot<'_> {
    fn is_guarded(&self) -> bool {
        !self.route.is_some_and(|route| route.public)
    }

    /// `None` where it holds many, or the policy does not say.
    fn title(&self) -> Option<String> {
        Some(self.naming?.title_of(&self.sample)).filter(|title| !title.contains(ANY))
    }

    fn spans_titles(&self, title: &str) -> bool {
        if self.naming.is_some() { self.title().is_none() } else { !self.has_folder(title) }
    }

    fn has_folder(&self, title: &str) -> bool {
        self.outline.names.iter().any(|name| name == title)
    }
}
