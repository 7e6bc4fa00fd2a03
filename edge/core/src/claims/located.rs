//! The claims that need a look-up. They are checked last, so that a token that fails any other costs none.

use std::net::IpAddr;

use super::Claims;
use super::network::Network;
use crate::geo::Location;
use crate::reason::{Reason, Refusal};
use crate::text::one_of;
use crate::trace::Trace;

impl Claims {
    pub(crate) fn needs_location(&self, client: Option<IpAddr>) -> bool {
        self.territories.is_some() || self.unsettled_networks(client).next().is_some()
    }

    /// These are the issuer's limits, so no setting of a route relaxes them.
    pub(crate) fn enforce_location(
        &self,
        client: Option<IpAddr>,
        location: Result<Location, Refusal>,
        trace: &mut Trace,
    ) -> Result<(), Refusal> {
        let location = location.or_else(|outage| trace.fail("location", outage))?;
        let mut verdict = Ok(());
        for networks in self.unsettled_networks(client) {
            let ours = location.asn.map(Network::AutonomousSystem);
            let got = ours.map_or("an unknown network".into(), |network| network.to_string());
            let result = ours
                .filter(|ours| networks.contains(ours))
                .ok_or_else(|| Reason::Ip.because(format!("expected a client in {}, got {got}", one_of(networks))));
            verdict = verdict.and(trace.check("asn", result, |_| format!("the client is in {got}")).map(drop));
        }
        if let Some(territories) = &self.territories {
            let found = territories.iter().find(|territory| location.is_in(territory));
            let result = found.ok_or_else(|| {
                Reason::Geo.because(format!("expected a viewer in {}, got {}", one_of(territories), location.place()))
            });
            verdict = verdict
                .and(trace.check("territory", result, |_| format!("the viewer is in {}", location.place())).map(drop));
        }
        verdict
    }

    /// The lists that no prefix satisfies, and that an AS number might.
    fn unsettled_networks(&self, client: Option<IpAddr>) -> impl Iterator<Item = &Vec<Network>> {
        let lists = self.networks.iter().filter(|networks| networks.iter().any(Network::needs_lookup));
        lists.filter(move |networks| {
            !networks.iter().any(|network| client.is_some_and(|client| network.contains(client)))
        })
    }

    /// The subscriber's home market, while portability lasts.
    pub(crate) fn home_market(&self, now_ms: i64) -> Option<&str> {
        self.market.as_deref().filter(|_| self.market_exp_ms.is_some_and(|exp| now_ms < exp))
    }
}
