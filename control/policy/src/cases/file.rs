//! A file of cases as written. `docs/reference/testing-policies.md` describes each key.

use std::collections::BTreeMap;
use std::net::IpAddr;

use catgate_core::location::{Location, NetworkKind};
use serde::de::value::MapAccessDeserializer;
use serde::de::{self, MapAccess};
use serde::{Deserialize, Deserializer};
use toml::Spanned;

use super::expect::Expectation;
use super::texts::Texts;
use super::token::TokenPlan;

/// `H` is what the runner takes under `http` keys.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, bound = "H: Deserialize<'de>")]
pub(super) struct CasesFile<H> {
    #[serde(rename = "version")]
    _version: i64,
    pub policy: Option<String>,
    /// What every token says unless its case says otherwise.
    #[serde(default)]
    pub token: TokenPlan,
    #[serde(default)]
    pub case: Vec<Written<H>>,
    pub http: Option<H>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, bound = "H: Deserialize<'de>")]
pub(super) struct Written<H> {
    pub name: Spanned<String>,
    pub url: String,
    pub method: Option<String>,
    #[serde(default)]
    pub headers: BTreeMap<String, Texts>,
    pub ip: Option<IpAddr>,
    #[serde(default, deserialize_with = "location")]
    pub location: Option<Location>,
    #[serde(default, deserialize_with = "moment")]
    pub now: Option<i64>,
    #[serde(default = "usual_token", deserialize_with = "token_or_false")]
    pub token: Option<TokenPlan>,
    #[serde(default)]
    pub tokens: BTreeMap<String, TokenPlan>,
    pub expect: Expectation,
    pub http: Option<H>,
}

/// For a runner that asks only for verdicts, and so must not pass over expectations about responses.
pub enum NoHttp {}

impl<'de> Deserialize<'de> for NoHttp {
    fn deserialize<D: Deserializer<'de>>(_: D) -> Result<Self, D::Error> {
        Err(de::Error::custom("`http` is for catgate's own table of hosts; this command fetches nothing"))
    }
}

/// A geo service may add fields to its answer, so `Location` itself would let a misspelt key through.
fn location<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Location>, D::Error> {
    #[derive(Default, Deserialize)]
    #[serde(default, deny_unknown_fields)]
    struct Facts {
        country: Option<String>,
        regions: Vec<String>,
        asn: Option<u32>,
        registered_country: Option<String>,
        network: Option<Vec<NetworkKind>>,
        latitude: Option<f64>,
        longitude: Option<f64>,
    }

    let Facts { country, regions, asn, registered_country, network, latitude, longitude } =
        Facts::deserialize(deserializer)?;
    let is_code = |code: &&String| code.len() == 2 && code.bytes().all(|byte| byte.is_ascii_uppercase());
    if let Some(code) = country.iter().chain(&registered_country).find(|code| !is_code(code)) {
        return Err(de::Error::custom(format!("`{code}` is not a country code such as SE")));
    }
    crate::territory::check_position(latitude, longitude).map_err(de::Error::custom)?;
    Ok(Some(Location { country, regions, asn, registered_country, network, latitude, longitude }))
}

fn moment<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<i64>, D::Error> {
    let text = match toml::Value::deserialize(deserializer)? {
        toml::Value::String(text) => text,
        toml::Value::Datetime(time) => time.to_string(),
        other => other.to_string(),
    };
    crate::time::parse_time(&text).map(Some).map_err(de::Error::custom)
}

fn usual_token() -> Option<TokenPlan> {
    Some(TokenPlan::default())
}

/// By hand, since an untagged enum would hide which key is wrong.
fn token_or_false<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<TokenPlan>, D::Error> {
    struct Visitor;

    impl<'de> de::Visitor<'de> for Visitor {
        type Value = Option<TokenPlan>;

        fn expecting(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
            formatter.write_str("a table of claims, or `false` for no token")
        }

        fn visit_bool<E>(self, wanted: bool) -> Result<Self::Value, E> {
            Ok(wanted.then(TokenPlan::default))
        }

        fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<Self::Value, A::Error> {
            TokenPlan::deserialize(MapAccessDeserializer::new(map)).map(Some)
        }
    }

    deserializer.deserialize_any(Visitor)
}
