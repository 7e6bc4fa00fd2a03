//! One set of claims, whichever encoding they came in.

use std::net::IpAddr;

use ciborium::Value;

use super::composite::{self, Operator};
use super::label::{self, MINTED_FROM, RENEW_UNTIL};
use super::matcher::{self, Component, Matcher};
use super::network::Network;
use super::place::{self, Circle};
use super::shape::{describe, expected, number, text, unsupported};
use crate::base::limits;
use crate::base::reason::{Reason, Refusal, malformed};
use crate::base::text::to_hex;
use crate::config::ClaimLabels;
use crate::token::value::{Map, integer};

/// Our own claims, which have a text key in both encodings. A claim that is neither here nor registered is ignored.
const OWN: [&str; 8] = ["cdnid", "paths", "ip", "ua", "market", "market_exp", "max_height", MINTED_FROM];
/// Those of ours that are read only where they are used.
const READ_LATER: [&str; 2] = ["acct", RENEW_UNTIL];

/// What a token states. A list that is present and empty admits nothing.
#[derive(Default)]
pub(crate) struct Claims {
    pub iss: Option<String>,
    pub sub: Option<String>,
    pub id: Option<String>,
    pub exp_ms: Option<i64>,
    pub nbf_ms: Option<i64>,
    pub iat_ms: Option<i64>,
    pub aud: Option<Vec<String>>,
    pub cdnid: Option<Vec<String>>,
    pub paths: Option<Vec<String>>,
    pub catu: Vec<(Component, Matcher)>,
    pub cath: Vec<(String, Matcher)>,
    pub catm: Option<Vec<String>>,
    /// One list each for `catnip` and `ip`. Both must hold.
    pub networks: Vec<Vec<Network>>,
    pub ua: Option<Vec<[u8; 32]>>,
    pub territories: Option<Vec<String>>,
    /// From `geohash`.
    pub cells: Option<Vec<String>>,
    pub circles: Option<Vec<Circle>>,
    pub composites: Vec<(Operator, Vec<Claims>)>,
    pub market: Option<String>,
    pub market_exp_ms: Option<i64>,
    pub max_height: Option<u32>,
    pub minted_from: Option<String>,
    /// The id of the key under which the token, or some of its claims, came encrypted.
    pub decrypted_by: Option<String>,
    /// Every claim as written, known or not, and decrypted.
    pub written: Map,
}

impl Claims {
    pub fn read(map: Map) -> Result<Self, Refusal> {
        Self::read_labelled(map, &ClaimLabels::default())
    }

    pub fn read_labelled(map: Map, labels: &ClaimLabels) -> Result<Self, Refusal> {
        let claims = Self::read_set(map, labels, 0)?;
        if claims.count_members() > limits::COMPOSITE_MEMBERS {
            let detail = format!("the composites have more than {} members", limits::COMPOSITE_MEMBERS);
            return Err(Reason::TooLarge.because(detail));
        }
        Ok(claims)
    }

    /// `depth` counts the composites that it lies inside.
    fn read_set(map: Map, labels: &ClaimLabels, depth: usize) -> Result<Self, Refusal> {
        let mut claims = Self::default();
        let mut seen: Vec<(&str, &Value)> = Vec::with_capacity(map.len());
        for (key, value) in &map {
            let name = name_of(key, labels);
            if depth > 0 {
                composite::check_is_test(key, name)?;
            }
            let Some(name) = name else {
                if label::of(key).is_some_and(label::is_foreign_restriction) {
                    return Err(unsupported(format!(
                        "claim {} is a restriction in another vendor's numbering, and not in the issuer's `claim_labels`",
                        describe(key)
                    )));
                }
                // Only in this shape, since an issuer may have long had a claim of its own by such a name.
                let is_claim_sets = || value.as_array().is_some_and(|members| members.iter().any(Value::is_map));
                if key.as_text().and_then(Operator::named).is_some() && is_claim_sets() {
                    return Err(unsupported(format!("composite {} needs the issuer's `claim_labels`", describe(key))));
                }
                continue;
            };
            // A claim can come by label and by name. Two values would leave it open which one the issuer meant.
            match seen.iter().find(|(earlier, _)| *earlier == name) {
                Some((_, earlier)) if *earlier == value => continue,
                Some(_) => return Err(malformed(format!("`{name}` appears twice with different values"))),
                None => seen.push((name, value)),
            }
            let added = match Operator::named(name) {
                Some(operator) => claims.add_composite(operator, value, labels, depth),
                None if name == "crit" => check_critical(value, &map, labels),
                None => claims.add(name, value),
            };
            added.map_err(|fault| fault.reason.because(format!("`{name}`: {fault}")))?;
        }
        claims.written = map;
        Ok(claims)
    }

    /// The members of its own composites, without those of the composites inside them.
    pub fn members(&self) -> impl Iterator<Item = &Self> {
        self.composites.iter().flat_map(|(_, members)| members)
    }

    fn count_members(&self) -> usize {
        self.members().map(|member| 1 + member.count_members()).sum()
    }

    /// The keys besides its signer's whose revocation stops it.
    pub fn other_kids(&self) -> [Option<&str>; 2] {
        [self.decrypted_by.as_deref(), self.minted_from.as_deref()]
    }

    /// When the token's life began, if it says.
    pub fn started_ms(&self) -> Option<i64> {
        self.iat_ms.or(self.nbf_ms)
    }

    /// Any claim, by its name or by its label in decimal.
    pub fn get(&self, name: &str) -> Option<&Value> {
        let as_label = name.parse::<i64>().ok();
        let is_it = |key: &Value| {
            key.as_text() == Some(name)
                || label::name_of(key) == Some(name)
                || (as_label.is_some() && integer(key) == as_label)
        };
        self.written.iter().find(|(key, _)| is_it(key)).map(|(_, value)| value)
    }

    /// A claim that names somebody, as text. An empty one names nobody.
    pub fn identity(&self, name: &str) -> Option<String> {
        let identity = match self.get(name)? {
            Value::Text(text) => text.clone(),
            Value::Bytes(bytes) => to_hex(bytes),
            other => integer(other)?.to_string(),
        };
        (!identity.is_empty()).then_some(identity)
    }

    /// The subscriber's home market, while portability lasts.
    pub fn home_market(&self, now_ms: i64) -> Option<&str> {
        self.market.as_deref().filter(|_| self.market_exp_ms.is_some_and(|exp| now_ms < exp))
    }

    /// The mark of a dual-stack viewer, who fetched the token over one family and the media over the other.
    pub fn excludes_family_of(&self, client: IpAddr) -> bool {
        let is_other = |network: &Network| matches!(network, Network::Prefix(prefix) if prefix.addr().is_ipv4() != client.is_ipv4());
        self.networks.iter().any(|networks| !networks.is_empty() && networks.iter().all(is_other))
    }

    fn add_composite(
        &mut self,
        operator: Operator,
        value: &Value,
        labels: &ClaimLabels,
        depth: usize,
    ) -> Result<(), Refusal> {
        if depth == limits::COMPOSITE_LEVELS {
            return Err(Reason::TooLarge.because(format!("more than {depth} levels of composites")));
        }
        let members = composite::members(value)?.into_iter().map(|member| Self::read_set(member, labels, depth + 1));
        self.composites.push((operator, members.collect::<Result<_, _>>()?));
        Ok(())
    }

    fn add(&mut self, name: &str, value: &Value) -> Result<(), Refusal> {
        match name {
            "iss" => self.iss = Some(text(value)?),
            "sub" => self.sub = Some(text(value)?),
            "cti" | "jti" => {
                self.id =
                    Some(value.as_bytes().map_or_else(|| text(value), |id| Ok(to_hex(id)))?).filter(|id| !id.is_empty())
            }
            "exp" => self.exp_ms = Some(time(value)?),
            "nbf" => self.nbf_ms = Some(time(value)?),
            "iat" => self.iat_ms = Some(time(value)?),
            "aud" => self.aud = Some(one_or_many(value, text)?),
            "cdnid" => self.cdnid = Some(one_or_many(value, text)?),
            "paths" => self.paths = Some(one_or_many(value, text)?),
            "catm" => self.catm = Some(one_or_many(value, text)?),
            "catu" => self.catu = matcher::read_all(value, Component::read)?,
            "cath" => self.cath = matcher::read_all(value, |name| Ok(text(name)?.to_ascii_lowercase()))?,
            "catnip" | "ip" => self.networks.push(one_or_many(value, Network::read)?),
            "ua" => self.ua = Some(one_or_many(value, user_agent_digest)?),
            "catgeoiso3166" => self.territories = Some(one_or_many(value, text)?),
            "geohash" => self.cells = Some(one_or_many(value, place::cell)?),
            "catgeocoord" => self.circles = Some(one_or_many(value, Circle::read)?),
            MINTED_FROM => self.minted_from = Some(text(value)?),
            "enc" => return Err(unsupported("it has not been decrypted")),
            "market" => self.market = Some(text(value)?.to_ascii_uppercase()),
            "market_exp" => self.market_exp_ms = Some(time(value)?),
            "max_height" => {
                self.max_height = Some(
                    integer(value)
                        .and_then(|lines| lines.try_into().ok())
                        .ok_or_else(|| expected("a number of lines", value))?,
                )
            }
            "catv" if integer(value) == Some(1) => {}
            "catv" => return Err(unsupported(format!("expected version 1, got {}", describe(value)))),
            // These shape the response, or tune a claim that is refused by itself.
            "catif" | "catifdata" | "catr" | "catdpop" => {}
            // Read where a segment is marked.
            _ if name.starts_with("wm") => {}
            "catreplay" if integer(value) == Some(0) => {}
            "catpor" if value.as_array().and_then(|fields| number(fields.first()?)) == Some(0.0) => {}
            _ => return Err(unsupported("this edge cannot enforce it")),
        }
        Ok(())
    }
}

/// The name of a claim that this edge reads.
fn name_of(key: &Value, labels: &ClaimLabels) -> Option<&'static str> {
    let own = || OWN.into_iter().find(|&name| key.as_text() == Some(name));
    label::name_of(key).or_else(own).or_else(|| label::private_name_of(key, labels))
}

/// Each claim that `crit` lists must be there, and be one that this edge reads.
fn check_critical(crit: &Value, claims: &Map, labels: &ClaimLabels) -> Result<(), Refusal> {
    let name =
        |key: &Value| name_of(key, labels).or_else(|| READ_LATER.into_iter().find(|&name| key.as_text() == Some(name)));
    crit.as_array().ok_or_else(|| expected("a list of claims", crit))?.iter().try_for_each(|key| match name(key) {
        None => Err(unsupported(format!("this edge does not read claim {}", describe(key)))),
        // What `enc` held has taken its place.
        Some(listed) if listed == "enc" || claims.iter().any(|(key, _)| name(key) == Some(listed)) => Ok(()),
        Some(listed) => Err(Reason::MissingClaim.because(format!("the token lacks `{listed}`"))),
    })
}

/// Seconds, whole or not, as milliseconds. The cast saturates.
fn time(value: &Value) -> Result<i64, Refusal> {
    number(value).map(|seconds| (seconds * 1000.0) as i64).ok_or_else(|| expected("seconds since 1970", value))
}

fn one_or_many<T>(value: &Value, read: impl Fn(&Value) -> Result<T, Refusal>) -> Result<Vec<T>, Refusal> {
    value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice).iter().map(read).collect()
}

fn user_agent_digest(value: &Value) -> Result<[u8; 32], Refusal> {
    let digest = value.as_text().and_then(|text| hex::FromHex::from_hex(text.strip_prefix("sha256:")?).ok());
    digest.ok_or_else(|| expected("`sha256:` and 64 hex digits", value))
}
