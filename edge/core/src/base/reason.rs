//! Why a request was allowed or refused.

use serde::{Deserialize, Serialize};

/// The exact cause of a verdict. People script against these spellings.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Reason {
    Ok,
    NoToken,
    BadRequest,
    NoRoute,
    TooLarge,
    Malformed,
    UnknownKey,
    BadSignature,
    MissingClaim,
    UnsupportedClaim,
    Expired,
    NotYetValid,
    WrongIssuer,
    WrongAudience,
    WrongCdn,
    Path,
    Method,
    Ip,
    UserAgent,
    Header,
    Revoked,
    Geo,
    Vpn,
    Quality,
    Watermark,
    Unavailable,
}

impl Reason {
    /// The HTTP status. Players retry only 5xx, so that is kept for our own failures.
    pub fn status(self) -> u16 {
        match self {
            Self::Ok => 200,
            Self::BadRequest => 400,
            Self::NoToken => 401,
            Self::Unavailable => 503,
            _ => 403,
        }
    }

    /// What the viewer is told: enough for an app to act on, too little to probe the policy with.
    pub(crate) fn for_viewer(self) -> String {
        use Reason::*;
        match self {
            Ok | NoToken | BadRequest | Expired | NotYetValid | Ip | Revoked | Geo | Vpn | Quality | Unavailable => {
                self.to_string()
            }
            TooLarge | Malformed | UnknownKey | BadSignature | MissingClaim | UnsupportedClaim | WrongIssuer => {
                "invalid_token".into()
            }
            NoRoute | WrongAudience | WrongCdn | Path | Method | UserAgent | Header | Watermark => "forbidden".into(),
        }
    }

    pub(crate) fn because(self, detail: impl Into<String>) -> Refusal {
        Refusal { reason: self, detail: detail.into() }
    }
}

impl std::fmt::Display for Reason {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.serialize(formatter)
    }
}

/// A failed check.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Refusal {
    pub reason: Reason,
    /// What was expected and what came. It can quote the request, so it is for `catgate check` and not for logs.
    pub detail: String,
}

impl std::fmt::Display for Refusal {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str(&self.detail)
    }
}

impl std::error::Error for Refusal {}

pub(crate) fn malformed(detail: impl Into<String>) -> Refusal {
    Reason::Malformed.because(detail)
}
