//! Which of the places that a token covers decide whether its viewer gets a title's key.

use catgate_control::reach::{Home, Reach};
use catgate_core::Place;
use catgate_core::config::{PathSyntax, Route};

use crate::state::Loaded;

/// Being served at any one of them is enough.
///
/// Where a route carries the title's rights, only such routes count, or a lax folder such as the trailer's would stand in
/// for the film's. A route carries them if they list the title, or if a path is aimed at the title there: then their
/// silence is a refusal.
pub(crate) fn deciding<'a>(loaded: &'a Loaded, reach: &Reach<'a>, title: &str) -> Vec<Place<'a>> {
    let lists = |route: &Route| {
        route
            .rights
            .as_ref()
            .is_some_and(|rights| route.could_have_title(title) && rights.lists(title, &loaded.policy.data))
    };
    let carries = |home: &Home| {
        home.place.route.is_some_and(|route| lists(route) || (route.rights.is_some() && home.is_aimed_at))
    };
    let is_guarded = |home: &Home| !home.place.route.is_some_and(|route| route.public);
    let listed_on = |public| loaded.policy.bundle.routes.iter().any(|route| route.public == public && lists(route));

    let mut homes = reach.homes(title);
    if listed_on(false) || homes.iter().any(|home| is_guarded(home) && carries(home)) {
        homes.retain(carries);
    } else if listed_on(true) {
        // The edge asks for no token there.
        let everything = loaded.atlas.reach(&["/".into()], PathSyntax::Prefix);
        homes = everything.map(|everything| everything.homes(title)).unwrap_or_default();
        homes.retain(carries);
    } else if homes.iter().any(|home| is_guarded(home) && home.is_certain) {
        homes.retain(|home| is_guarded(home) && home.is_certain);
    }
    homes.into_iter().map(|home| home.place).collect()
}
