//! The claims that need a look-up. They are checked last, so that a token that fails any other costs none.

use std::net::IpAddr;

use crate::base::checks::Checklist;
use crate::base::location::Location;
use crate::base::reason::{Reason, Refusal};
use crate::base::text::one_of;
use crate::token::claims::network::Network;
use crate::token::claims::read::Claims;

pub(crate) fn needs_location(claims: &Claims, client: Option<IpAddr>) -> bool {
    claims.territories.is_some() || unsettled_networks(claims, client).next().is_some()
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
    for networks in unsettled_networks(claims, client) {
        let ours = location.asn.map(Network::AutonomousSystem);
        let got = ours.map_or("an unknown network".into(), |network| network.to_string());
        let result = ours
            .filter(|ours| networks.contains(ours))
            .ok_or_else(|| Reason::Ip.because(format!("expected a client in {}, got {got}", one_of(networks))));
        verdict = verdict.and(checks.check("asn", result, |_| format!("the client is in {got}")).map(drop));
    }
    if let Some(territories) = &claims.territories {
        let found = territories.iter().find(|territory| location.is_in(territory));
        let result = found.ok_or_else(|| {
            Reason::Geo.because(format!("expected a viewer in {}, got {}", one_of(territories), location.place()))
        });
        verdict = verdict
            .and(checks.check("territory", result, |_| format!("the viewer is in {}", location.place())).map(drop));
    }
    verdict
}

/// The lists that no prefix satisfies, and that an AS number might.
fn unsettled_networks(claims: &Claims, client: Option<IpAddr>) -> impl Iterator<Item = &Vec<Network>> {
    let lists = claims.networks.iter().filter(|networks| networks.iter().any(Network::needs_lookup));
    lists.filter(move |networks| !networks.iter().any(|network| client.is_some_and(|client| network.contains(client))))
}
