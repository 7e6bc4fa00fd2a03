//! The terms that a playback session's tokens have.

use std::net::IpAddr;

use catgate_control::mint::{DEFAULT_LIFETIME, DEFAULT_PORTABILITY, PROGRAMME_GRACE, TokenSpec};
use catgate_control::{Result, territory};
use catgate_core::config::{Issuer, Requirement};
use catgate_core::text::duration;
use catgate_core::token::Encoding;
use ipnet::IpNet;
use serde_json::json;

use super::request::{MintRequest, bad_member};
use super::schema::MOST_COUNTRIES;
use crate::base::ApiResult;
use crate::state::Loaded;
use crate::store::Terms;

/// The longest prefixes that may stand in a token in the clear.
const IPV4_PREFIX: u8 = 24;
const IPV6_PREFIX: u8 = 56;

impl MintRequest {
    pub(super) fn terms(&self, issuer: &Issuer) -> ApiResult<Terms> {
        self.check()?;
        let is_fixed_line = self.fixed_line == Some(true);
        if issuer.require.contains(&Requirement::Ip) && !is_fixed_line {
            return Err(bad_member("fixed_line", "the policy requires an address: give `ip` and `fixed_line`"));
        }
        if issuer.require.contains(&Requirement::Ua) && self.user_agent.is_empty() {
            return Err(bad_member("user_agent", "the policy requires a `user_agent`"));
        }
        let market = self.market.as_deref().map(territory::parse_country).transpose();
        Ok(Terms {
            paths: self.paths.clone(),
            lifetime: self.lifetime(issuer)?,
            cdn: self.cdn.clone(),
            user_agents: self.user_agent.clone(),
            networks: self.ip.iter().filter(|_| is_fixed_line).filter_map(prefix_of).collect(),
            max_height: self.max_height,
            market: market.map_err(|error| bad_member("market", format!("`market`: {error}")))?,
            is_jws: self.format.as_deref() == Some("jws"),
            countries: self.countries()?,
            is_never_renewed: self.edge_renewal == Some(false),
            max_streams: self.max_streams,
            max_devices: self.max_devices,
            is_counted: false,
            outlived_until: None,
        })
    }

    fn lifetime(&self, issuer: &Issuer) -> ApiResult<i64> {
        let most = i64::from(issuer.max_lifetime);
        let (member, lifetime) = match (self.lifetime, self.runtime) {
            (Some(lifetime), _) => ("lifetime", i64::from(lifetime)),
            (_, Some(runtime)) => ("runtime", i64::from(runtime) + PROGRAMME_GRACE),
            (None, None) => return Ok(DEFAULT_LIFETIME.min(most)),
        };
        if lifetime > most {
            let [lifetime, most] = [lifetime, most].map(|seconds| duration(seconds.unsigned_abs()));
            let message = format!(
                "with that `{member}`, in seconds, the token would live {lifetime}, and `max_lifetime` is {most}"
            );
            return Err(bad_member(member, message));
        }
        Ok(lifetime)
    }

    fn countries(&self) -> ApiResult<Vec<String>> {
        let Some(listed) = &self.countries else { return Ok(Vec::new()) };
        // A back end that works out the list and finds nothing must not get a token for the whole world.
        if !(1..=MOST_COUNTRIES).contains(&listed.len()) {
            let message = format!("`countries` takes 1 to {MOST_COUNTRIES} codes: leave it out for no limit");
            return Err(bad_member("countries", message));
        }
        let countries = listed.iter().map(|code| territory::parse(code)).collect::<Result<Vec<_>>>();
        let mut countries = countries.map_err(|error| bad_member("countries", format!("`countries`: {error}")))?;
        countries.sort_unstable();
        countries.dedup();
        Ok(countries)
    }
}

fn prefix_of(address: &IpAddr) -> Option<String> {
    let address = address.to_canonical();
    let network = IpNet::new(address, if address.is_ipv4() { IPV4_PREFIX } else { IPV6_PREFIX });
    Some(network.ok()?.trunc().to_string())
}

impl Terms {
    /// A mint that goes on with a playback session sets its terms afresh, but cannot lose its limits by silence.
    pub(super) fn following(self, earlier: &Self) -> Self {
        Self {
            max_streams: self.max_streams.or(earlier.max_streams),
            max_devices: self.max_devices.or(earlier.max_devices),
            is_counted: earlier.is_counted,
            ..self
        }
    }

    /// The claims of a token with these terms, but for its playback session and pseudonyms.
    pub(super) fn spec(&self, loaded: &Loaded, opened: i64, now: i64) -> Result<TokenSpec> {
        let encoding = if self.is_jws { Encoding::Jws } else { Encoding::Cwt };
        let usual = TokenSpec::new(&loaded.issuer, &loaded.policy.bundle.cdn_id, encoding, now)?;
        let claims = [
            ("max_height", json!(self.max_height)),
            ("catgeoiso3166", json!((!self.countries.is_empty()).then_some(&self.countries))),
            ("market", json!(self.market)),
            ("market_exp", json!(self.market.as_ref().map(|_| opened + DEFAULT_PORTABILITY))),
        ];
        Ok(TokenSpec {
            cdn: if self.cdn.is_empty() { usual.cdn } else { self.cdn.clone() },
            paths: self.paths.clone(),
            networks: self
                .networks
                .iter()
                .map(|text| catgate_control::mint::parse_network(text))
                .collect::<Result<_>>()?,
            user_agents: self.user_agents.clone(),
            claims: claims.map(|(name, value)| (name.into(), value)).into(),
            ..usual
        })
    }
}
