//! Holding a viewer to a route's rules for networks, and to its title's rights.

use crate::base::checks::Ruling;
use crate::base::host::Host;
use crate::base::location::{Location, NetworkKind, has_portability};
use crate::base::reason::{Reason, Refusal};
use crate::base::text::{quoted, timestamp};
use crate::config::{Action, Fallback, Rights, Route, Window, windows_in};
use crate::keep::{Class, Store};

/// Also gives the kind of network that counted, and what the route does about it.
pub(crate) fn network(route: &Route, location: Result<Location, Refusal>) -> (Ruling, Option<(NetworkKind, Action)>) {
    // A route that only warns has nothing to fail closed about.
    let fallback = |setting| if route.networks.strictest() == Action::Deny { setting } else { Fallback::Allow };
    let kinds = match location {
        Ok(Location { network: Some(kinds), .. }) => kinds,
        Ok(_) => {
            let unknown = Reason::Vpn.because("the kind of network is unknown");
            return (without_fact("network_unknown", fallback(route.on_unknown), unknown), None);
        }
        Err(outage) => return (without_fact("geo_outage", fallback(route.on_outage), outage), None),
    };
    let judged = route.networks.judge(&kinds);
    let verdict = match judged {
        None => Ok("the network is clean".into()),
        Some((kind, Action::Allow)) => Ok(format!("the network is `{kind}`, which the route allows")),
        Some((kind, Action::Warn)) => Ok(format!("the network is `{kind}`, so the app is warned")),
        Some((kind, Action::Deny)) => {
            Err(Reason::Vpn.because(format!("the network is `{kind}`, which the route denies")))
        }
    };
    (Ruling { verdict, flag: matches!(judged, Some((_, Action::Warn))).then_some("vpn_warning") }, judged)
}

/// `None` for a title that the catalogue does not list.
pub(crate) async fn windows(
    rights: &Rights,
    title: &str,
    store: &mut Store<'_, impl Host>,
) -> Result<Option<Vec<Window>>, Refusal> {
    let failed = |cause: &str| Reason::Unavailable.because(format!("cannot read the rights: {cause}"));
    for key in rights.keys_of(title) {
        let found = match store.read(Class::Rights, &key).await {
            Ok(found) => Some(found),
            Err(_) => store.last_copy(Class::Rights, rights.keys_of(title).collect()).await,
        };
        if let Some(shard) = found.ok_or_else(|| failed("the store did not answer"))?.bytes() {
            return windows_in(shard, title).ok_or_else(|| failed("a shard is damaged, or from a newer catgate"));
        }
    }
    Err(failed("a shard is not in the key-value store"))
}

/// One viewer's wish to see one title.
pub(crate) struct Viewing<'a> {
    pub title: &'a str,
    pub windows: Option<Vec<Window>>,
    pub location: Result<Location, Refusal>,
    pub home_market: Option<&'a str>,
    /// Unix seconds.
    pub now: i64,
}

pub(crate) fn rights(route: &Route, viewing: Viewing, explaining: bool) -> Ruling {
    let Viewing { title, windows, location, home_market, now } = viewing;
    // Whatever the look-up does, a title with no rights anywhere stays refused.
    let Some(windows) = windows else {
        return Err(Reason::Geo.because(format!("the catalogue does not list {}", quoted(title)))).into();
    };
    let or_deny = |setting| if windows.iter().any(|window| window.is_open(now)) { setting } else { Fallback::Deny };
    let visited = match location {
        Ok(location) if location.country.is_some() => location,
        Ok(_) => {
            let unknown = Reason::Geo.because("the viewer's country is unknown");
            return without_fact("country_unknown", or_deny(route.on_unknown), unknown);
        }
        Err(outage) => return without_fact("geo_outage", or_deny(route.on_outage), outage),
    };

    let is_abroad_in_area = |home: &&str| {
        has_portability(home)
            && visited.country.as_deref().is_some_and(|country| country != *home && has_portability(country))
    };
    let (location, travel, flag) = match home_market.filter(is_abroad_in_area) {
        Some(home) => (
            Location { country: Some(home.into()), ..Location::default() },
            format!(", the home market of this visitor to {}", visited.place()),
            Some("portability"),
        ),
        None => (visited, String::new(), None),
    };
    let here: Vec<_> = windows.iter().filter(|window| window.covers(&location)).collect();
    let is_open = here.iter().any(|window| window.is_open(now));
    if is_open && !explaining {
        return Ruling { verdict: Ok(String::new()), flag };
    }
    let (title, place) = (quoted(title), location.place() + &travel);
    let verdict = match here.as_slice() {
        _ if is_open => Ok(format!("{title} is available in {place}")),
        [] => Err(Reason::Geo.because(format!("{title} has no rights in {place}"))),
        closed => {
            let periods: Vec<_> = closed.iter().map(|window| period(window)).collect();
            Err(Reason::Geo.because(format!("{title} is available in {place} only {}", periods.join(" and "))))
        }
    };
    Ruling { verdict, flag }
}

/// A fact is missing. The log says so either way.
fn without_fact(flag: &'static str, fallback: Fallback, refusal: Refusal) -> Ruling {
    let verdict =
        if fallback == Fallback::Allow { Ok(format!("{refusal}, and the route lets that pass")) } else { Err(refusal) };
    Ruling { verdict, flag: Some(flag) }
}

fn period(window: &Window) -> String {
    let ends = [("from", window.from), ("through", window.to)];
    let ends =
        ends.into_iter().filter_map(|(word, time)| Some(format!("{word} {}", timestamp(time?.saturating_mul(1000)))));
    ends.collect::<Vec<_>>().join(" ")
}
