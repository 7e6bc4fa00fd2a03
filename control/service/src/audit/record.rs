//! A record's text: as it is hashed and stored, and as it is shown.

use catgate_control::time::DAY;
use catgate_core::text::{from_base64, to_base64};
use serde::Serialize;
use serde_json::{Map, Value};
use sha2::{Digest, Sha256};

use super::keys::{Keys, day_key_id};
use super::seal::{self, Opened};
use crate::base::{ApiError, ApiResult};
use crate::store::{AuditKey, Head};

pub(super) const VERSION: u64 = 2;
const OWN_MEMBERS: [&str; 10] =
    ["v", "seq", "ts", "kind", "subject", "sealed", "sealed_ip", "prev", "opened_with", "hash"];
/// All that stays readable in an account's record. A new member is sealed until it is listed here.
const IMPERSONAL: [&str; 13] = [
    "error",
    "exp",
    "kid",
    "kids",
    "outcome",
    "product",
    "reason",
    "scheme",
    "session",
    "spans_titles",
    "title",
    "token_id",
    "unrecorded",
];
const PARTS: [&str; 2] = ["sealed", "sealed_ip"];
/// In a line as it is shown, what is hashed ends here.
const OPENED_WITH: &str = r#","opened_with":"#;

/// What is to be recorded.
pub(super) struct Event {
    pub ms: i64,
    pub kind: String,
    pub details: Map<String, Value>,
}

#[derive(Serialize)]
struct Record<'a> {
    v: u64,
    seq: i64,
    ts: String,
    kind: &'a str,
    #[serde(flatten)]
    details: Map<String, Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    subject: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    sealed: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    sealed_ip: Option<String>,
    prev: &'a str,
}

impl Event {
    pub fn new(ms: i64, kind: &str, details: Value) -> ApiResult<Self> {
        let mut details: Map<_, _> = serde_json::from_value(details).map_err(ApiError::unavailable)?;
        details.retain(|name, value| !value.is_null() && !OWN_MEMBERS.contains(&name.as_str()));
        Ok(Self { ms, kind: kind.into(), details })
    }

    /// The id of the day's key, if there is an address to seal.
    pub fn day_key_id(&self) -> Option<String> {
        self.details.contains_key("ip").then(|| day_key_id(self.ms.div_euclid(DAY * 1000)))
    }

    /// The text of the record that follows `head`.
    pub fn into_record(self, head: &Head, account: Option<&AuditKey>, day: Option<&AuditKey>) -> ApiResult<String> {
        let Self { ms, kind, mut details } = self;
        let [account_key, day_key] = [account, day].map(|key| key.map(|key| &key.bytes));
        let ip = details.remove_entry("ip").map(|ip| Map::from_iter([ip]));
        let (details, personal): (Map<_, _>, Map<_, _>) =
            details.into_iter().partition(|(name, _)| account.is_none() || IMPERSONAL.contains(&name.as_str()));
        let record = Record {
            v: VERSION,
            seq: head.seq + 1,
            ts: timestamp(ms),
            kind: &kind,
            details,
            subject: account.map(|key| key.id.as_str()),
            sealed: account.map(|_| seal::seal([account_key, None], personal)).transpose()?,
            sealed_ip: ip.map(|ip| seal::seal([account_key, day_key], ip)).transpose()?,
            prev: &head.hash,
        };
        serde_json::to_string(&record).map_err(ApiError::unavailable)
    }
}

/// The account that a record's members are about. A revocation may name one that has had no token.
pub(super) fn whose(members: &Map<String, Value>) -> Option<&str> {
    let revoked = || members.get("change").filter(|change| change["kind"] == "account")?.get("id");
    members.get("account").or_else(revoked)?.as_str()
}

pub(super) fn timestamp(ms: i64) -> String {
    format!("{:.3}", jiff::Timestamp::from_millisecond(ms).unwrap_or_default())
}

pub(super) fn hash(record: &str) -> String {
    hex::encode(Sha256::digest(record))
}

/// A record of any version, as it was found. It may be damaged.
pub(crate) struct Stored {
    pub(super) text: String,
    pub hash: String,
    /// With those of the parts that have been opened. Empty if the text is not a JSON object.
    pub members: Map<String, Value>,
    opened: [Option<Opened>; 2],
}

impl Stored {
    pub fn new(text: String, hash: String) -> Self {
        Self { members: serde_json::from_str(&text).unwrap_or_default(), text, hash, opened: [None, None] }
    }

    /// From a line of a file. Unless all that it shows is what its parts hold, it is left with no hash.
    pub fn from_line(line: &str) -> Self {
        let parts = line.strip_suffix(r#""}"#).and_then(|line| line.rsplit_once(r#","hash":""#));
        let (shown, hash) = parts.unwrap_or_default();
        let (hashed, rest) = shown.split_once(OPENED_WITH).unwrap_or((shown, ""));
        let mut record = Self::new(format!("{hashed}}}"), hash.into());
        if !rest.is_empty() {
            let keys = serde_json::Deserializer::from_str(rest).into_iter::<Value>().next().and_then(Result::ok);
            record.open_parts(|place, part| {
                let key = from_base64(keys.as_ref()?.get(PARTS[place])?.as_str()?)?;
                seal::open_with(key.try_into().ok()?, part)
            });
        }
        if record.line() != line {
            record.hash.clear();
        }
        record
    }

    /// What was hashed, then what has been opened, and then the hash.
    pub fn line(&self) -> String {
        let mut line = self.text.strip_suffix('}').unwrap_or(&self.text).to_owned();
        let opened = || PARTS.iter().zip(&self.opened).filter_map(|(name, part)| Some((name, part.as_ref()?)));
        let keys: Map<_, _> = opened().map(|(&name, part)| (name.into(), to_base64(part.key).into())).collect();
        if !keys.is_empty() {
            line += &format!("{OPENED_WITH}{}", Value::Object(keys));
        }
        for (name, value) in opened().flat_map(|(_, part)| &part.members) {
            line += &format!(",{}:{value}", Value::from(name.as_str()));
        }
        format!(r#"{line},"hash":"{}"}}"#, self.hash)
    }

    pub fn text_of(&self, member: &str) -> Option<&str> {
        self.members.get(member)?.as_str()
    }

    pub fn number(&self, member: &str) -> Option<i64> {
        self.members.get(member)?.as_i64()
    }

    /// Unix seconds.
    pub fn time(&self) -> Option<i64> {
        Some(self.text_of("ts")?.parse::<jiff::Timestamp>().ok()?.as_second())
    }

    /// Whether it has an account or an address in the hashed text itself, as version 1 does.
    pub fn is_unerasable(&self) -> bool {
        self.number("v") == Some(1) && (whose(&self.members).is_some() || self.members.contains_key("ip"))
    }

    pub(super) fn address_day(&self) -> Option<i64> {
        self.members.get("sealed_ip").and_then(|_| Some(self.time()?.div_euclid(DAY)))
    }

    pub(super) fn key_ids(&self) -> impl Iterator<Item = String> + use<> {
        self.text_of("subject").map(String::from).into_iter().chain(self.address_day().map(day_key_id))
    }

    /// Opens each part whose keys are still there.
    pub(super) fn open(&mut self, keys: &Keys) {
        let bytes = |id: &str| keys.get(id).map(|key| &key.bytes);
        let (account, day) = (self.text_of("subject").and_then(bytes), self.address_day().map(day_key_id));
        let day = day.as_deref().and_then(bytes);
        self.open_parts(|place, part| seal::open([account, day.filter(|_| place == 1)], part));
    }

    /// Whether the account's part, and the address's, is there and has not been opened.
    pub(super) fn closed_parts(&self) -> [bool; 2] {
        [0, 1].map(|place| self.members.contains_key(PARTS[place]) && self.opened[place].is_none())
    }

    fn open_parts(&mut self, open: impl Fn(usize, &str) -> Option<Opened>) {
        self.opened = [0, 1].map(|place| open(place, self.text_of(PARTS[place])?));
        self.members.extend(self.opened.iter().flatten().flat_map(|part| part.members.clone()));
    }
}
