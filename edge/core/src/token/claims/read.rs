//! One set of claims, whichever encoding they came in.

use std::net::IpAddr;

use ciborium::Value;

use super::label;
use super::matcher::{self, Component, Matcher};
use super::network::Network;
use super::shape::{describe, expected, text, unsupported};
use crate::base::reason::{Refusal, malformed};
use crate::base::text::to_hex;
use crate::token::value::{Map, integer};

/// Our own claims, which have a text key in both encodings. A claim that is neither here nor registered is ignored.
const OWN: [&str; 7] = ["cdnid", "paths", "ip", "ua", "market", "market_exp", "max_height"];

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
    pub market: Option<String>,
    pub market_exp_ms: Option<i64>,
    pub max_height: Option<u32>,
    /// Every claim as written, known or not.
    pub written: Map,
}

impl Claims {
    pub fn read(map: Map) -> Result<Self, Refusal> {
        let mut claims = Self::default();
        let mut seen: Vec<(&str, &Value)> = Vec::with_capacity(map.len());
        for (key, value) in &map {
            let own = || OWN.into_iter().find(|&name| key.as_text() == Some(name));
            let Some(name) = label::name_of(key).or_else(own) else {
                if integer(key).is_some_and(label::is_foreign_restriction) {
                    return Err(unsupported(format!(
                        "claim {} is a restriction in another vendor's numbering",
                        describe(key)
                    )));
                }
                continue;
            };
            // A claim can come by label and by name. Two values would leave it open which one the issuer meant.
            match seen.iter().find(|(earlier, _)| *earlier == name) {
                Some((_, earlier)) if *earlier == value => continue,
                Some(_) => return Err(malformed(format!("`{name}` appears twice with different values"))),
                None => seen.push((name, value)),
            }
            claims.add(name, value).map_err(|fault| fault.reason.because(format!("`{name}`: {fault}")))?;
        }
        claims.written = map;
        Ok(claims)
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

fn number(value: &Value) -> Option<f64> {
    value
        .as_float()
        .or_else(|| integer(value).map(|whole| whole as f64))
        .or_else(|| value.as_integer().map(|whole| i128::from(whole) as f64))
        .filter(|number| number.is_finite())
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
