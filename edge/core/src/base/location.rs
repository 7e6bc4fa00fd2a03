//! What is known about an address. As JSON, it is also the answer of a geo service.

use serde::{Deserialize, Deserializer, Serialize};

pub use super::position::Position;

/// Each fact may be unknown, and unknown is never the same as clean.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Location {
    /// ISO 3166-1 alpha-2.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub country: Option<String>,
    /// ISO 3166-2 subdivisions without the country, such as `WA`.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub regions: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub asn: Option<u32>,
    /// Where the network's owner registered it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub registered_country: Option<String>,
    /// Each kind that applies. Empty means known to be clean.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub network: Option<Vec<NetworkKind>>,
    /// Degrees. Rules read both through [`Self::position`].
    #[serde(skip_serializing_if = "Option::is_none", deserialize_with = "degrees")]
    pub latitude: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none", deserialize_with = "degrees")]
    pub longitude: Option<f64>,
}

/// Anything but a number is unknown, and no outage: a service may have had these names for something else.
fn degrees<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<f64>, D::Error> {
    Ok(serde_json::Value::deserialize(deserializer)?.as_f64())
}

impl Location {
    /// Fastly and several databases write an unknown position as 0, 0, which is open sea.
    pub fn position(&self) -> Option<Position> {
        let (latitude, longitude) = self.latitude.zip(self.longitude).filter(|&degrees| degrees != (0.0, 0.0))?;
        Position::new(latitude, longitude)
    }

    /// Reads a geo service's answer. `None` where it breaks the contract.
    pub(crate) fn from_json(json: &[u8]) -> Option<Self> {
        let mut fields: serde_json::Map<_, _> = serde_json::from_slice(json).ok()?;
        fields.retain(|_, value| !value.is_null());
        let mut location: Self = serde_json::from_value(fields.into()).ok()?;
        let countries = location.country.iter_mut().chain(&mut location.registered_country).map(|code| (code, 2..=2));
        let mut codes = countries.chain(location.regions.iter_mut().map(|code| (code, 1..=3)));
        let is_sound = codes.all(|(code, lengths)| {
            code.make_ascii_uppercase();
            lengths.contains(&code.len()) && code.bytes().all(|byte| byte.is_ascii_alphanumeric())
        });
        (is_sound && location.regions.len() <= 8).then_some(location)
    }
}

/// A way of hiding a viewer's location.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum NetworkKind {
    Vpn,
    Tor,
    Hosting,
    Proxy,
    /// A privacy relay such as iCloud's, which keeps the viewer's country.
    Relay,
}

impl std::fmt::Display for NetworkKind {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.serialize(formatter)
    }
}

/// The EU and EEA, with the parts of them that have codes of their own.
const PORTABILITY_AREA: &str =
    "AT AX BE BG CY CZ DE DK EE ES FI FR GF GP GR HR HU IE IS IT LI LT LU LV MF MQ MT NL NO PL PT RE RO SE SI SK YT";

/// Whether the EU's portability rules reach this country.
pub fn has_portability(country: &str) -> bool {
    PORTABILITY_AREA.split(' ').any(|member| member == country)
}

impl Location {
    /// Whether the viewer is in `US`, say, or in `US-NY`.
    pub(crate) fn is_in(&self, territory: &str) -> bool {
        let (country, region) =
            territory.split_once('-').map_or((territory, None), |(country, region)| (country, Some(region)));
        self.country.as_ref().is_some_and(|ours| ours.eq_ignore_ascii_case(country))
            && region.is_none_or(|region| self.regions.iter().any(|ours| ours.eq_ignore_ascii_case(region)))
    }

    /// Such as `US-WA`.
    pub(crate) fn place(&self) -> String {
        match (&self.country, self.regions.first()) {
            (Some(country), Some(region)) => format!("{country}-{region}"),
            (Some(country), None) => country.clone(),
            (None, _) => "an unknown country".into(),
        }
    }
}
