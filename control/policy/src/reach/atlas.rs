//! Which route serves a path, and which title the path belongs to.

use std::collections::BTreeSet;
use std::sync::Arc;

use catgate_core::config::Route;

use super::outline::{ANY, Outline};
use crate::policy::{Policy, PrefixIndex};

/// A policy's routes, set out for working out a [`super::Reach`].
pub struct Atlas {
    pub(super) policy: Arc<Policy>,
    /// One for each route.
    pub(super) outlines: Vec<Outline>,
    /// Each route that says where its titles are, with that `title`.
    titled: Vec<Option<Route>>,
    index: PrefixIndex,
}

/// How the paths of a route name their titles.
#[derive(Clone, Copy)]
pub(super) enum Naming<'a> {
    Template(&'a Route),
    /// By the whole name of the folder at this depth.
    Folder(usize),
}

impl Atlas {
    pub fn new(policy: Arc<Policy>) -> Self {
        let routes = &policy.bundle.routes;
        let titled = |route: &Route| {
            // A route with no star is given its last folder as a title, though it may be `/vod/` and hold them all.
            let by_star = Some(&route.title).filter(|title| !title.is_empty() && route.path.stars() > 0);
            let title = policy.route_titles.get(&route.name()).or(by_star)?;
            Some(Route { title: title.clone(), ..route.clone() })
        };
        Self {
            outlines: routes.iter().map(|route| Outline::of(&route.path)).collect(),
            titled: routes.iter().map(titled).collect(),
            index: PrefixIndex::new(routes.iter().map(|route| &route.path)),
            policy,
        }
    }

    /// The route that serves a decoded path on each host, and how its title is found. A token's paths name no host.
    pub(super) fn locate(&self, path: &str) -> Vec<(Option<&Route>, Option<Naming<'_>>)> {
        let (routes, nearby) = (&self.policy.bundle.routes, self.index.candidates(path));
        if routes.is_empty() {
            return vec![(None, None)];
        }
        let named = nearby.iter().filter_map(|&number| routes[number].host.as_deref());
        let hosts: BTreeSet<_> = named.chain([""]).collect();
        let on_host = |host| {
            let mut numbers: Vec<_> = nearby.iter().copied().filter(|&number| routes[number].is_on(host)).collect();
            let route = Route::serving(numbers.iter().map(|&number| &routes[number]), path).ok()?;
            numbers.retain(|&number| routes[number].path.covers_decoded(path));
            Some((Some(route), self.naming(&numbers)))
        };
        hosts.into_iter().filter_map(on_host).collect()
    }

    /// `covering` is most specific first. A route that does not say where its titles are follows a broader one.
    fn naming(&self, covering: &[usize]) -> Option<Naming<'_>> {
        if let Some(titled) = covering.iter().find_map(|&number| self.titled[number].as_ref()) {
            return Some(Naming::Template(titled));
        }
        let mut starred = covering.iter().filter_map(|&number| {
            let outline = &self.outlines[number];
            Some((outline, outline.names.iter().rposition(|name| name.contains(ANY))?))
        });
        let (narrowest, last_star) = starred.next()?;
        // Below `/vod/*/`, the last star of `/vod/*/extras/*/` is not the title.
        let shared = starred.map(|(_, depth)| depth).filter(|&depth| !narrowest.is_plain_at(depth));
        Some(Naming::Folder(shared.fold(last_star, usize::min)))
    }
}

impl Naming<'_> {
    /// It holds [`ANY`] if the sample stands for several titles.
    pub fn title_of(self, sample: &str) -> String {
        match self {
            Self::Template(route) => route.title_of_decoded(sample),
            Self::Folder(depth) => sample.split('/').nth(depth + 1).unwrap_or_default().into(),
        }
    }

    /// The depth of the last folder that has a say in the title.
    pub fn depth(self) -> usize {
        match self {
            Self::Template(route) => {
                let names = Outline::of(&route.path).names;
                let is_used = |star: usize| route.title.contains(&format!("{{{star}}}"));
                let stars = names.iter().enumerate().flat_map(|(depth, name)| name.matches(ANY).map(move |_| depth));
                let used = stars.zip(1..).filter(|&(_, star)| is_used(star)).map(|(depth, _)| depth);
                used.max().unwrap_or(names.len().saturating_sub(1))
            }
            Self::Folder(depth) => depth,
        }
    }

    /// The part of `outline` that may be this title's.
    pub fn narrow(self, outline: &Outline, title: &str) -> Option<Outline> {
        match self {
            Self::Template(route) => {
                let stars: Vec<_> = route.stars_in(title)?.into_iter().map(|star| star.unwrap_or(ANY)).collect();
                outline.meet(&Outline::filled(&route.path, &stars))
            }
            Self::Folder(depth) => {
                let mut narrowed = outline.clone();
                title.clone_into(narrowed.names.get_mut(depth)?);
                Some(narrowed)
            }
        }
    }
}
