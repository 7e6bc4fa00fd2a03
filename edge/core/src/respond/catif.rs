//! The `catif` claim: the issuer's own response for a genuine token that fails one of its claims.

use ciborium::Value;

use crate::base::headers::Headers;
use crate::base::http::{is_name, is_settable};
use crate::base::reason::Reason;
use crate::base::text::to_base64;
use crate::request::url::Url;
use crate::token::claims::label;
use crate::token::claims::read::Claims;
use crate::token::value::{integer, to_cbor};

/// A status and headers in place of the usual 403. It never carries content.
pub(crate) struct Reaction {
    pub status: u16,
    pub headers: Headers,
}

impl Reaction {
    /// `None` where the token says nothing usable about this failure.
    pub fn find(claims: &Claims, reason: Reason, requested: &str, url: &Url) -> Option<Self> {
        let failed = match reason {
            Reason::WrongIssuer => "iss",
            Reason::WrongAudience | Reason::WrongCdn => "aud",
            Reason::Expired => "exp",
            Reason::NotYetValid => "nbf",
            Reason::Ip => "catnip",
            Reason::Path => "catu",
            Reason::Method => "catm",
            Reason::UserAgent | Reason::Header => "cath",
            Reason::Geo => "catgeoiso3166",
            _ => return None,
        };
        let names_it = |key: &Value| label::name_of(key) == Some(failed);
        let actions = claims.get("catif")?.as_map()?;
        let in_a_list =
            || actions.iter().find(|(keys, _)| keys.as_array().is_some_and(|keys| keys.iter().any(names_it)));
        let action = actions.iter().find(|(key, _)| names_it(key)).or_else(in_a_list)?.1.as_array()?;
        let status = u16::try_from(integer(action.first()?)?)
            .ok()
            .filter(|status| (300..600).contains(status) && *status != 304)?;

        let piece = |piece: &Value| match (piece.as_text(), integer(piece)) {
            (Some(text), _) => text.to_owned(),
            (_, Some(0)) => to_base64(requested),
            (_, Some(1)) => to_base64(format!("{}{}", url.site, url.target())),
            (_, Some(2)) => to_base64(to_cbor(&Value::Array(vec![label::cwt_key(failed)]))),
            // A map asks for a new token under the issuer's key, which the edge does not mint.
            _ => String::new(),
        };
        let headers = action.get(1).and_then(Value::as_map).into_iter().flatten().filter_map(|(name, value)| {
            let value: String =
                value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice).iter().map(piece).collect();
            let is_plain = value.bytes().all(|byte| matches!(byte, b' '..=b'~'));
            Some((
                name.as_text().filter(|name| is_name(name) && is_settable(name) && is_plain)?,
                value.trim().to_owned(),
            ))
        });
        Some(Self { status, headers: headers.collect() })
    }
}
