//! What each format must be able to say.

use std::net::IpAddr;

use sha2::{Digest, Sha256};

use crate::base::http::Request;
use crate::base::reason::{Refusal, malformed};
use crate::base::text::{quoted, to_hex};
use crate::config::{Algorithm, Edge, Foreign};
use crate::request::stripped::Stripped;
use crate::request::url::Url;
use crate::token::signer::Signer;
use crate::token::value::Map;

/// The request, of which a signature may cover a part.
pub(crate) struct Sent<'a> {
    pub request: &'a Request,
    pub url: &'a Url,
    pub client_ip: Option<IpAddr>,
}

/// A key to try, with its issuer's settings, and the request to try it on.
pub(super) struct Trial<'a> {
    pub edge: &'a Edge,
    pub signer: Signer<'a>,
    pub settings: &'a Foreign,
    pub sent: &'a Sent<'a>,
}

impl Trial<'_> {
    /// The path whose normal form is fetched, in the viewer's own spelling.
    pub fn path_as_sent(&self) -> String {
        Stripped::new(&self.sent.request.url, &self.edge.bundle.carriers).path_as_sent()
    }
}

/// A token that is well formed. Nothing in it can be trusted yet.
pub(super) trait ForeignToken {
    fn kid(&self) -> Option<&[u8]> {
        None
    }

    fn algorithm(&self) -> Option<Algorithm> {
        None
    }

    /// If the signature holds, whichever spelling of the token's text it covers. The text may be empty if there is only one.
    fn authenticate(&self, trial: &Trial) -> Result<String, Refusal>;

    /// Its limits, from what [`Self::authenticate`] returned.
    fn claims(&self, signed: &str, trial: &Trial) -> Result<Map, Refusal>;

    /// The same for every spelling of the token that verifies. Some tokens have one only together with their URL.
    fn id(&self, url: Option<&Url>) -> Option<String>;

    /// What it says, in its own words, for showing to a person.
    fn danger_unverified_fields(&self) -> Result<Map, Refusal>;
}

/// An id from which the token cannot be rebuilt.
pub(super) fn hashed(bytes: &[u8]) -> String {
    to_hex(&Sha256::digest(bytes))
}

/// Unix seconds in their one spelling, so that no digit can move here from the text that is signed beside them.
pub(super) fn seconds(name: &str, text: &str) -> Result<i64, Refusal> {
    let is_plain =
        text.len() <= 10 && text.bytes().all(|byte| byte.is_ascii_digit()) && (text == "0" || !text.starts_with('0'));
    (text.parse().ok().filter(|_| is_plain))
        .ok_or_else(|| malformed(format!("expected seconds since 1970 for `{name}`, got {}", quoted(text))))
}
