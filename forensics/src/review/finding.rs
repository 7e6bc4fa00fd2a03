//! What review reports. People script against this JSON.

use std::collections::BTreeMap;

use catgate_core::text::{duration, quoted, timestamp};
use serde::{Serialize, Serializer};

use super::Signal;
use super::kind::Kind;

/// One kind of abuse by one subject, however many windows it spans.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Finding {
    pub kind: Kind,
    pub sub: Option<String>,
    /// The subject, where the token has no `sub`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub token_id: Option<String>,
    /// The subject, where no token verified.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub address: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub iss: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub acct: Option<String>,
    /// Unix milliseconds.
    #[serde(serialize_with = "as_time")]
    pub from: i64,
    #[serde(serialize_with = "as_time")]
    pub to: i64,
    /// Whether it is sharing that one viewer's own connections do not explain. Nothing else is revoked.
    pub revocable: bool,
    pub evidence: Evidence,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Evidence {
    /// How often each signal was seen between `from` and `to`.
    pub signals: BTreeMap<Signal, u64>,
    /// The busiest, from five minutes before `from`.
    pub networks: Vec<NetworkUse>,
    pub network_count: usize,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct NetworkUse {
    pub prefix: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub country: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub asn: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub network: Option<&'static str>,
    pub allowed: u64,
    pub refused: u64,
}

impl Finding {
    /// What the subject is, and its id.
    pub fn subject(&self) -> (&'static str, &str) {
        match (&self.sub, &self.token_id, &self.address) {
            _ if self.kind == Kind::SharedAccount => ("account", self.acct.as_deref().unwrap_or("unknown")),
            (Some(sub), ..) => ("playback session", sub),
            (_, Some(token_id), _) => ("token", token_id),
            (.., address) => ("address", address.as_deref().unwrap_or("unknown")),
        }
    }

    /// The subject's account, unless the account is the subject.
    pub fn owner(&self) -> Option<&str> {
        self.acct.as_deref().filter(|_| self.kind != Kind::SharedAccount)
    }

    pub fn lasted(&self) -> String {
        duration(self.to.abs_diff(self.from).div_ceil(1000).max(1))
    }

    pub(super) fn order(&self) -> impl Ord {
        (self.kind, !self.revocable, self.from, self.subject(), &self.iss)
    }
}

impl Evidence {
    /// One sentence for each signal.
    pub fn explained(&self) -> impl Iterator<Item = String> {
        self.signals.iter().map(|(signal, &count)| signal.explain(count))
    }
}

impl std::fmt::Display for NetworkUse {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let is_code = |country: &String| country.bytes().all(|byte| byte.is_ascii_alphanumeric());
        let country =
            self.country.as_ref().map(|country| if is_code(country) { country.clone() } else { quoted(country) });
        let kind = self.network.filter(|&kind| kind != "clean").map(String::from);
        let facts = [Some(self.prefix.clone()), country, self.asn.map(|asn| format!("AS{asn}")), kind];
        let counts = [(self.allowed, "allowed"), (self.refused, "refused")];
        let counts = counts.iter().filter(|(count, _)| *count > 0).map(|(count, word)| format!("{count} {word}"));
        let facts: Vec<_> = facts.into_iter().flatten().collect();
        write!(formatter, "{}: {}", facts.join(" "), counts.collect::<Vec<_>>().join(", "))
    }
}

pub(super) fn as_time<S: Serializer>(ms: &i64, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(&timestamp(*ms))
}
