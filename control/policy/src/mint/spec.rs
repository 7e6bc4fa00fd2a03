//! What a token is to say.

use catgate_core::config::{ClaimLabels, Issuer, PathSyntax};
use catgate_core::limits;
use catgate_core::pattern::{PathPattern, RegexBudget};
use catgate_core::token::Encoding;
use catgate_core::token::label::RENEW_UNTIL;
use ipnet::IpNet;
use sha2::{Digest, Sha256};

use crate::time::{DAY, HOUR};
use crate::{Error, Result, random};

/// Five minutes: long enough to refresh in, and short enough that a stolen token is soon worthless.
pub const DEFAULT_LIFETIME: i64 = 300;

/// Time for pauses and rewinds, on top of a programme's running time.
pub const PROGRAMME_GRACE: i64 = 2 * HOUR;

/// How long a subscriber's home catalogue follows them abroad.
pub const DEFAULT_PORTABILITY: i64 = 90 * DAY;

/// What a token is to say. An empty list sets no limit.
#[derive(Clone, Debug)]
pub struct TokenSpec {
    pub encoding: Encoding,
    pub iss: String,
    /// The playback session.
    pub sub: Option<String>,
    /// Written as `aud` in a CWT, and as `cdnid` in a JWS.
    pub cdn: Vec<String>,
    pub iat: i64,
    pub nbf: Option<i64>,
    pub exp: Option<i64>,
    pub id: Vec<u8>,
    /// Prefixes, or regular expressions that start with `^`.
    pub paths: Vec<String>,
    pub path_syntax: PathSyntax,
    pub claim_labels: ClaimLabels,
    pub methods: Vec<String>,
    pub networks: Vec<IpNet>,
    /// Autonomous systems, as alternatives to `networks`.
    pub asns: Vec<u32>,
    /// The one host that it works on.
    pub host: Option<String>,
    /// Headers that must have exactly these values.
    pub headers: Vec<(String, String)>,
    /// Whole User-Agent strings, or `sha256:<hex>` digests of them.
    pub user_agents: Vec<String>,
    /// Further claims by name or label. Each replaces any claim of that name above, and `null` removes it.
    /// In a CWT, a text such as `"hex:0a0b"` becomes bytes.
    pub claims: Vec<(String, serde_json::Value)>,
}

impl TokenSpec {
    /// A five-minute token from `issuer` for this CDN, with a new playback session and no path yet.
    pub fn new(issuer: &Issuer, cdn_id: &str, encoding: Encoding, now: i64) -> Result<Self> {
        Ok(Self {
            encoding,
            iss: issuer.name.clone(),
            sub: Some(format!("sess_{}", hex::encode(random::<8>()?))),
            cdn: vec![if encoding == Encoding::Cwt { issuer.audience.clone() } else { cdn_id.into() }],
            iat: now,
            nbf: None,
            exp: Some(now + DEFAULT_LIFETIME),
            id: random::<12>()?.into(),
            paths: Vec::new(),
            path_syntax: issuer.paths,
            claim_labels: issuer.claim_labels,
            methods: Vec::new(),
            networks: Vec::new(),
            asns: Vec::new(),
            host: None,
            headers: Vec::new(),
            user_agents: Vec::new(),
            claims: Vec::new(),
        })
    }

    /// Keeps the edge from renewing the token past `end`. The edge's `ceiling` is in seconds.
    pub fn renew_until(&mut self, end: i64, ceiling: u32) {
        self.claims.push((RENEW_UNTIL.into(), end.into()));
        // An edge that does not know the claim must not renew at all, unless its ceiling comes first.
        if end < self.iat + i64::from(ceiling) {
            self.claims.push(("catr".into(), serde_json::json!({ "0": 0, "1": 0, "2": 0 })));
        }
    }

    pub(super) fn scopes(&self) -> Result<Vec<Scope<'_>>> {
        self.paths.iter().map(|entry| Scope::parse(entry, self.path_syntax)).collect()
    }

    pub(super) fn user_agent_digests(&self) -> Result<Vec<[u8; 32]>> {
        let digests = self.user_agents.iter().map(|agent| match agent.strip_prefix("sha256:") {
            Some(digits) => {
                hex::FromHex::from_hex(digits).map_err(|_| Error::new("expected 64 hex digits after `sha256:`"))
            }
            None => Ok(Sha256::digest(agent).into()),
        });
        digests.collect()
    }

    /// The value of the `ua` claim.
    pub(super) fn ua(&self) -> Result<serde_json::Value> {
        Ok(one_or_many(self.user_agent_digests()?.iter().map(|digest| format!("sha256:{}", hex::encode(digest)))))
    }
}

/// One entry of a token's paths.
pub(crate) enum Scope<'a> {
    Prefix(PathPattern),
    Regex(&'a str),
}

impl<'a> Scope<'a> {
    pub fn parse(entry: &'a str, syntax: PathSyntax) -> Result<Self> {
        match syntax.is_regex(entry) {
            true => check_regex(entry).map(|()| Self::Regex(entry)),
            false => Ok(Self::Prefix(PathPattern::parse_scope(entry)?)),
        }
    }
}

/// Whether the edge can run `pattern` on an ordinary path or header.
pub(super) fn check_regex(pattern: &str) -> Result<()> {
    RegexBudget::shared_by(2)?.compile(pattern, limits::PATH_BYTES / 8)?;
    Ok(())
}

pub(super) fn one_or_many(items: impl IntoIterator<Item = String>) -> serde_json::Value {
    match <[String; 1]>::try_from(items.into_iter().collect::<Vec<_>>()) {
        Ok([only]) => only.into(),
        Err(several) => several.into(),
    }
}

/// CIDR text or one address.
pub fn parse_network(text: &str) -> Result<IpNet> {
    catgate_core::token::parse_prefix(text.trim())
        .ok_or_else(|| Error::new(format!("`{text}` is neither an address nor a prefix such as 203.0.113.0/24")))
}
