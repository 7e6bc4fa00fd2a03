//! The claims that need a look-up. They are checked last, so that a token that fails any other costs none.

use std::net::IpAddr;

use crate::base::checks::Checklist;
use crate::base::location::Location;
use crate::base::reason::{Reason, Refusal};
use crate::base::text::one_of;
use crate::token::claims::network::Network;
use crate::token::claims::place::Circle;
use crate::token::claims::read::Claims;

pub(crate) fn needs_location(claims: &Claims, client: Option<IpAddr>) -> bool {
    tests(claims, client).next().is_some()
}

/// These are the issuer's limits, so no setting of a route relaxes them.
pub(crate) fn enforce(
    claims: &Claims,
    client: Option<IpAddr>,
    location: Result<Location, Refusal>,
    checks: &mut Checklist,
) -> Result<(), Refusal> {
    let location = location.or_else(|outage| checks.fail("location", outage))?;
    let mut verdict = Ok(());
    for test in tests(claims, client) {
        let result = if test.holds(&location) == Some(true) { Ok(()) } else { Err(test.refusal(&location)) };
        verdict = verdict.and(checks.check(test.name(), result, |()| test.wording(&location)));
    }
    verdict
}

/// The first claim of place that a viewer at `location` does not meet.
pub(crate) fn unmet_place(claims: &Claims, location: &Location) -> Option<&'static str> {
    tests(claims, None).filter(|test| test.holds(location) != Some(true)).find_map(|test| match test {
        Test::Asn(_) => None,
        Test::Territory(_) => Some("catgeoiso3166"),
        Test::Cells(_) => Some("geohash"),
        Test::Circles(_) => Some("catgeocoord"),
    })
}

/// A list of which one member must hold the viewer.
pub(super) enum Test<'a> {
    /// No prefix of the list holds the client, and an AS number might.
    Asn(&'a [Network]),
    Territory(&'a [String]),
    Cells(&'a [String]),
    Circles(&'a [Circle]),
}

pub(super) fn tests(claims: &Claims, client: Option<IpAddr>) -> impl Iterator<Item = Test<'_>> {
    let unsettled = claims.networks.iter().filter(move |networks| {
        networks.iter().any(Network::needs_lookup)
            && !networks.iter().any(|network| client.is_some_and(|client| network.contains(client)))
    });
    (unsettled.map(|networks| Test::Asn(networks)))
        .chain(claims.territories.as_deref().map(Test::Territory))
        .chain(claims.cells.as_deref().map(Test::Cells))
        .chain(claims.circles.as_deref().map(Test::Circles))
}

impl Test<'_> {
    /// `None` where the look-up lacks the fact.
    pub fn holds(&self, location: &Location) -> Option<bool> {
        match *self {
            Self::Asn(networks) => Some(networks.contains(&Network::AutonomousSystem(location.asn?))),
            Self::Territory(territories) if territories.iter().any(|territory| location.is_in(territory)) => Some(true),
            Self::Territory(territories) => {
                let is_of_country =
                    |territory: &String| territory.split_once('-').is_some_and(|(country, _)| location.is_in(country));
                let lacks_region = location.regions.is_empty() && territories.iter().any(is_of_country);
                (location.country.is_some() && !lacks_region).then_some(false)
            }
            Self::Cells(cells) => location.position().map(|ours| cells.iter().any(|cell| ours.is_in_cell(cell))),
            Self::Circles(circles) => {
                location.position().map(|ours| circles.iter().any(|circle| circle.contains(ours)))
            }
        }
    }

    pub fn reason(&self) -> Reason {
        if matches!(self, Self::Asn(_)) { Reason::Ip } else { Reason::Geo }
    }

    /// Like every message, it leaves the viewer's coordinates out.
    pub fn refusal(&self, location: &Location) -> Refusal {
        let position = if location.position().is_some() { "a position outside" } else { "an unknown position" };
        self.reason().because(match *self {
            Self::Asn(networks) => format!("expected a client in {}, got {}", one_of(networks), network(location)),
            Self::Territory(listed) => format!("expected a viewer in {}, got {}", one_of(listed), location.place()),
            Self::Cells(cells) => format!("expected a viewer in the cell {}, got {position}", one_of(cells)),
            Self::Circles(_) => format!("expected a viewer in a circle of `catgeocoord`, got {position}"),
        })
    }

    fn name(&self) -> &'static str {
        match self {
            Self::Asn(_) => "asn",
            Self::Territory(_) => "territory",
            Self::Cells(_) => "geohash",
            Self::Circles(_) => "position",
        }
    }

    fn wording(&self, location: &Location) -> String {
        match *self {
            Self::Asn(_) => format!("the client is in {}", network(location)),
            Self::Territory(_) => format!("the viewer is in {}", location.place()),
            Self::Cells(cells) => format!("the viewer is in the cell {}", one_of(cells)),
            Self::Circles(_) => "the viewer is in a circle of `catgeocoord`".into(),
        }
    }
}

fn network(location: &Location) -> String {
    location.asn.map_or("an unknown network".into(), |number| Network::AutonomousSystem(number).to_string())
}
