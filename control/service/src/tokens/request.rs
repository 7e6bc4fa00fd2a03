//! What the back end asks for, and the terms that a playback session's tokens then have.

use std::net::IpAddr;

use catgate_control::mint::{DEFAULT_LIFETIME, DEFAULT_PORTABILITY, PROGRAMME_GRACE, TokenSpec};
use catgate_control::reach::Reach;
use catgate_control::{Result, territory};
use catgate_core::config::{Issuer, Requirement, Route};
use catgate_core::pattern::PathPattern;
use catgate_core::text::duration;
use catgate_core::token::{Encoding, UnverifiedToken};
use catgate_core::url::NormalPath;
use ipnet::IpNet;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer};
use serde_json::{Value, json};

use crate::base::{ApiError, ApiResult};
use crate::state::Loaded;
use crate::store::Terms;

const MOST_ID_BYTES: usize = 256;
const MOST_ADDRESSES: usize = 4;
/// The longest prefixes that may stand in a token in the clear.
const IPV4_PREFIX: u8 = 24;
const IPV6_PREFIX: u8 = 56;

/// `docs/reference/service.md` explains each member.
#[derive(Clone, Debug, Default, Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct MintRequest {
    pub account: String,
    #[serde(deserialize_with = "one_or_many")]
    pub paths: Vec<String>,
    pub title: Option<String>,
    pub session: Option<String>,
    /// The programme's running time in seconds, for a token that is to last it.
    pub runtime: Option<u32>,
    #[serde(default, deserialize_with = "one_or_many")]
    pub cdn: Vec<String>,
    #[serde(default, deserialize_with = "one_or_many")]
    pub user_agent: Vec<String>,
    #[serde(default, deserialize_with = "addresses")]
    pub ip: Vec<IpAddr>,
    pub fixed_line: Option<bool>,
    pub max_height: Option<u32>,
    pub market: Option<String>,
    pub format: Option<String>,
}

/// It has no `Debug` form, since it holds a token.
#[derive(Clone, Default, Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RefreshRequest {
    pub token: String,
    #[serde(default, deserialize_with = "addresses")]
    pub ip: Vec<IpAddr>,
}

fn one_or_many<'de, D: Deserializer<'de>, T: DeserializeOwned>(from: D) -> std::result::Result<Vec<T>, D::Error> {
    let list = match Value::deserialize(from)? {
        Value::Null => Vec::new(),
        Value::Array(list) => list,
        one => vec![one],
    };
    serde_json::from_value(list.into()).map_err(serde::de::Error::custom)
}

fn addresses<'de, D: Deserializer<'de>>(from: D) -> std::result::Result<Vec<IpAddr>, D::Error> {
    one_or_many(from).map_err(|cause| serde::de::Error::custom(format!("`ip`: {cause}")))
}

impl MintRequest {
    pub(super) fn terms(&self, issuer: &Issuer) -> ApiResult<Terms> {
        let is_fixed_line = self.fixed_line == Some(true);
        let requires = |requirement| issuer.require.contains(&requirement);
        let is_unmatchable = |text: &String| text.is_empty() || text.trim() != text;
        let faults = [
            (self.paths.is_empty(), "`paths` is empty"),
            (self.paths.iter().any(String::is_empty), "`paths` has an empty entry"),
            (self.runtime == Some(0), "`runtime` is 0: leave it out for a five-minute token"),
            (self.max_height == Some(0), "`max_height` is 0, which no picture fits: leave it out for no cap"),
            (self.user_agent.iter().any(is_unmatchable), "`user_agent` is empty, or has a space at either end"),
            (self.cdn.iter().any(is_unmatchable), "`cdn` is empty, or has a space at either end"),
            (is_fixed_line && self.ip.is_empty(), "`fixed_line` needs the viewer's `ip`"),
            (requires(Requirement::Ip) && !is_fixed_line, "the policy requires an address: give `ip` and `fixed_line`"),
            (requires(Requirement::Ua) && self.user_agent.is_empty(), "the policy requires a `user_agent`"),
            (!matches!(self.format.as_deref(), None | Some("cwt" | "jws")), "`format` is `cwt` or `jws`"),
        ];
        if let Some((_, fault)) = faults.into_iter().find(|(is_so, _)| *is_so) {
            return Err(ApiError::bad_request(fault));
        }
        let most = i64::from(issuer.max_lifetime);
        let lifetime = self.runtime.map_or(DEFAULT_LIFETIME.min(most), |runtime| i64::from(runtime) + PROGRAMME_GRACE);
        if lifetime > most {
            let [lifetime, most] = [lifetime, most].map(|seconds| duration(seconds.unsigned_abs()));
            return Err(ApiError::bad_request(format!(
                "with that `runtime`, in seconds, the token would live {lifetime}, and `max_lifetime` is {most}"
            )));
        }
        let market = self.market.as_deref().map(territory::parse_country).transpose();
        Ok(Terms {
            paths: self.paths.clone(),
            lifetime,
            cdn: self.cdn.clone(),
            user_agents: self.user_agent.clone(),
            networks: self.ip.iter().filter(|_| is_fixed_line).filter_map(prefix_of).collect(),
            max_height: self.max_height,
            market: market.map_err(|error| ApiError::bad_request(format!("`market`: {error}")))?,
            is_jws: self.format.as_deref() == Some("jws"),
        })
    }

    /// The one given, or else the one that the only path names.
    pub(super) fn title(&self, loaded: &Loaded, reach: &Reach) -> ApiResult<String> {
        let title = match (&self.title, self.paths.as_slice()) {
            (Some(title), _) => Some(title.clone()),
            (None, [path]) if !loaded.issuer.paths.is_regex(path) => {
                title_at(&loaded.policy.bundle.routes, &folder_of(path)?).map(|named| {
                    // A route's own `title` is better than a folder's name, but a viewer's `mark` must not change.
                    match <[String; 1]>::try_from(Vec::from_iter(reach.titles(&named))) {
                        Ok([only]) if only != named && !reach.is_marked() => only,
                        _ => named,
                    }
                })
            }
            (None, _) => None,
        };
        let title = title.ok_or_else(|| ApiError::bad_request("these `paths` do not spell one title: give `title`"))?;
        check_id("title", &title).map(|()| title)
    }
}

fn folder_of(prefix: &str) -> ApiResult<NormalPath> {
    let folder = PathPattern::parse(prefix)
        .and_then(|path| NormalPath::parse(&format!("{}/", path.as_str().trim_end_matches('/'))));
    folder.map_err(|refusal| ApiError::bad_request(refusal.detail))
}

/// One of the folder's names, decoded, so that neither its spelling nor a deeper path changes a pseudonym.
fn title_at(routes: &[Route], folder: &NormalPath) -> Option<String> {
    let mut names = folder.decoded().split('/').filter(|name| !name.is_empty());
    let covering = || routes.iter().filter(|route| route.path.covers(folder));
    let name = if let Some(titled) = covering().find(|route| !route.title.is_empty()) {
        names.find(|name| titled.folder_of(name).is_some_and(|its| folder.decoded().starts_with(&its)))
    } else if let Some(starred) = covering().find(|route| route.path.stars() > 0) {
        let above_last_star = starred.path.as_str().rsplit_once('*')?.0;
        names.nth(above_last_star.matches('/').count() - 1)
    } else {
        names.next_back()
    };
    name.map(String::from)
}

fn prefix_of(address: &IpAddr) -> Option<String> {
    let address = address.to_canonical();
    let network = IpNet::new(address, if address.is_ipv4() { IPV4_PREFIX } else { IPV6_PREFIX });
    Some(network.ok()?.trunc().to_string())
}

impl Terms {
    /// The claims of a token with these terms, but for its playback session and pseudonyms.
    pub(super) fn spec(&self, loaded: &Loaded, opened: i64, now: i64) -> Result<TokenSpec> {
        let encoding = if self.is_jws { Encoding::Jws } else { Encoding::Cwt };
        let usual = TokenSpec::new(&loaded.issuer, &loaded.policy.bundle.cdn_id, encoding, now)?;
        let claims = [
            ("max_height", json!(self.max_height)),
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

pub(super) fn check_addresses(addresses: &[IpAddr]) -> ApiResult<()> {
    match addresses.len() {
        0..=MOST_ADDRESSES => Ok(()),
        _ => Err(ApiError::bad_request(format!("`ip` takes at most {MOST_ADDRESSES} addresses"))),
    }
}

/// Ids are stored, and shown to people, so each must be one short line that is not a token.
pub(crate) fn check_id(name: &str, id: &str) -> ApiResult<()> {
    let fault = if UnverifiedToken::parse(id).is_ok() {
        "is a whole token, and not an id".into()
    } else if id.is_empty() || id.len() > MOST_ID_BYTES {
        format!("must have 1 to {MOST_ID_BYTES} bytes")
    } else if id.trim() != id || id.contains(char::is_control) {
        "must have no control character, and no space at either end".into()
    } else {
        return Ok(());
    };
    Err(ApiError::bad_request(format!("`{name}` {fault}")))
}
