//! What a revocation names, and which tokens it covers.

use serde::{Deserialize, Serialize};

/// What an entry names.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    /// By `kid`.
    Key,
    /// By `token_id`.
    Token,
    /// By `sub`.
    Session,
    /// By `acct`.
    Account,
}

impl std::fmt::Display for Kind {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str(match self {
            Self::Key => "key",
            Self::Token => "token",
            Self::Session => "playback session",
            Self::Account => "account",
        })
    }
}

/// Which of the tokens that bear a revoked id are refused. With no limit set, all of them, for ever.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Scope {
    /// Two issuers can give the same id to different viewers.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub issuer: Option<String>,
    /// Only tokens issued before these Unix seconds.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub before: Option<i64>,
    /// The Unix seconds at which the entry lapses.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub until: Option<i64>,
}

impl Scope {
    pub fn has_lapsed(&self, now: i64) -> bool {
        self.until.is_some_and(|until| until <= now)
    }

    /// A token that does not say when it was issued could be of any age.
    pub fn covers(&self, issuer: &str, issued: Option<i64>, now: i64) -> bool {
        !self.has_lapsed(now)
            && self.issuer.as_ref().is_none_or(|named| named == issuer)
            && self.before.zip(issued).is_none_or(|(before, issued)| issued < before)
    }
}
