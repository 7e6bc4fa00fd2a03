//! What the back end asks for. The comments on members are also their descriptions in the OpenAPI document.

use std::net::IpAddr;

use catgate_core::token::UnverifiedToken;
use schemars::JsonSchema;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer};
use serde_json::Value;

use super::schema::{Addresses, Countries, Country, Format, Lines, MOST_ADDRESSES, Paths, exclusions};
use crate::base::schema::{Id, OneOrMany};
use crate::base::{ApiError, ApiResult, Limits};

const MOST_ID_BYTES: usize = 256;

#[derive(Clone, Debug, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(transform = exclusions)]
pub struct MintRequest {
    /// Your id for the subscriber. It never reaches a token.
    #[schemars(with = "Id")]
    pub account: String,
    /// What the token covers.
    #[serde(deserialize_with = "one_or_many")]
    #[schemars(with = "Paths")]
    pub paths: Vec<String>,
    /// The content id. It is needed unless `session` is given, or the one path has it as a folder.
    #[schemars(with = "Option<Id>")]
    pub title: Option<String>,
    /// A playback session to go on with, which keeps its slot.
    #[schemars(with = "Option<Id>")]
    pub session: Option<String>,
    /// The seconds that each token lives, up to the issuer's `max_lifetime`. The default is 300.
    #[schemars(range(min = 1, max = u32::MAX))]
    pub lifetime: Option<u32>,
    /// The programme's running time in seconds, for a token that lives that and two hours more.
    #[schemars(range(min = 1, max = u32::MAX))]
    pub runtime: Option<u32>,
    /// With `false`, the edge does not renew the token, whatever the policy says.
    pub edge_renewal: Option<bool>,
    /// The CDNs that the token is for. The default is the policy's.
    #[serde(default, deserialize_with = "one_or_many")]
    #[schemars(with = "Option<Lines>")]
    pub cdn: Vec<String>,
    /// What the player must send as its User-Agent.
    #[serde(default, deserialize_with = "one_or_many")]
    #[schemars(with = "Option<Lines>")]
    pub user_agent: Vec<String>,
    /// The viewer's addresses.
    #[serde(default, deserialize_with = "addresses")]
    #[schemars(with = "Option<Addresses>")]
    pub ip: Vec<IpAddr>,
    /// With `true`, the token is bound to the /24 or /56 of each `ip`.
    pub fixed_line: Option<bool>,
    /// The countries, such as `GB`, or regions, such as `US-NY`, in which the token plays.
    #[serde(default, deserialize_with = "none_one_or_many")]
    #[schemars(with = "Option<Countries>")]
    pub countries: Option<Vec<String>>,
    /// The tallest picture that the token opens, in lines.
    #[schemars(range(min = 1, max = u32::MAX))]
    pub max_height: Option<u32>,
    /// The subscriber's home country, whose catalogue follows them abroad.
    #[schemars(with = "Option<Country>")]
    pub market: Option<String>,
    /// The default is `cwt`.
    #[schemars(with = "Option<Format>")]
    pub format: Option<String>,
    /// The streams that the account may play at once, in place of a product's limit or the service's.
    #[schemars(range(min = 1, max = Limits::MOST))]
    pub max_streams: Option<u32>,
    /// The devices that the account may play on, in place of the service's limit.
    #[schemars(range(min = 1, max = Limits::MOST))]
    pub max_devices: Option<u32>,
    /// Your id for the device. Where a limit applies, this stream replaces any other of the device's.
    #[schemars(with = "Option<Id>")]
    pub device: Option<String>,
    /// What the account's other viewers are shown for the device.
    #[schemars(with = "Option<Id>")]
    pub device_name: Option<String>,
    /// The `code` of each stream to end, or device to remove, from a refusal.
    #[serde(default, deserialize_with = "one_or_many")]
    #[schemars(with = "Option<OneOrMany<Id>>")]
    pub end: Vec<String>,
}

// It has no `Debug` form, since it holds a token.
#[derive(Clone, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RefreshRequest {
    /// A token that has not expired.
    pub token: String,
    /// The viewer's addresses.
    #[serde(default, deserialize_with = "addresses")]
    #[schemars(with = "Option<Addresses>")]
    pub ip: Vec<IpAddr>,
}

fn none_one_or_many<'de, D: Deserializer<'de>, T: DeserializeOwned>(from: D) -> Result<Option<Vec<T>>, D::Error> {
    let list = match Value::deserialize(from)? {
        Value::Null => return Ok(None),
        Value::Array(list) => list,
        one => vec![one],
    };
    serde_json::from_value(list.into()).map(Some).map_err(serde::de::Error::custom)
}

fn one_or_many<'de, D: Deserializer<'de>, T: DeserializeOwned>(from: D) -> Result<Vec<T>, D::Error> {
    none_one_or_many(from).map(Option::unwrap_or_default)
}

fn addresses<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<IpAddr>, D::Error> {
    one_or_many(from).map_err(|cause| serde::de::Error::custom(format!("`ip`: {cause}")))
}

impl MintRequest {
    /// All that is wrong whatever the policy says.
    pub(super) fn check(&self) -> ApiResult<()> {
        let is_unmatchable = |text: &String| text.is_empty() || text.trim() != text;
        let faults = [
            ("paths", self.paths.is_empty(), "is empty"),
            ("paths", self.paths.iter().any(String::is_empty), "has an empty entry"),
            ("runtime", self.runtime == Some(0), "is 0: leave it out for a five-minute token"),
            ("lifetime", self.lifetime == Some(0), "is 0: leave it out for a five-minute token"),
            ("lifetime", self.lifetime.and(self.runtime).is_some(), "and `runtime` both say how long: give one"),
            ("max_height", self.max_height == Some(0), "is 0, which no picture fits: leave it out for no cap"),
            ("user_agent", self.user_agent.iter().any(is_unmatchable), "is empty, or has a space at either end"),
            ("cdn", self.cdn.iter().any(is_unmatchable), "is empty, or has a space at either end"),
            ("fixed_line", self.fixed_line == Some(true) && self.ip.is_empty(), "needs the viewer's `ip`"),
            ("format", !matches!(self.format.as_deref(), None | Some("cwt" | "jws")), "is `cwt` or `jws`"),
        ];
        if let Some((member, _, fault)) = faults.into_iter().find(|(_, is_so, _)| *is_so) {
            return Err(bad_member(member, format!("`{member}` {fault}")));
        }
        for (member, limit) in [("max_streams", self.max_streams), ("max_devices", self.max_devices)] {
            Limits::check(member, limit)?;
        }
        let ids = [("device", &self.device), ("device_name", &self.device_name)];
        ids.into_iter().try_for_each(|(member, id)| id.iter().try_for_each(|id| check_id(member, id)))?;
        self.end.iter().try_for_each(|code| check_id("end", code))
    }
}

pub(super) fn bad_member(member: &str, message: impl Into<String>) -> ApiError {
    ApiError::bad_request(message).with("member", member)
}

pub(super) fn check_addresses(addresses: &[IpAddr]) -> ApiResult<()> {
    match addresses.len() {
        0..=MOST_ADDRESSES => Ok(()),
        _ => Err(bad_member("ip", format!("`ip` takes at most {MOST_ADDRESSES} addresses"))),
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
    Err(bad_member(name, format!("`{name}` {fault}")))
}
