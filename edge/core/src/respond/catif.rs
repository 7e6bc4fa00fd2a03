//! The `catif` claim: the issuer's own response for a genuine token that fails one of its claims.

use ciborium::Value;

use crate::base::headers::Headers;
use crate::base::http::{is_name, is_settable};
use crate::base::limits;
use crate::base::reason::Reason;
use crate::base::text::to_base64;
use crate::request::url::Url;
use crate::token::claims::label;
use crate::token::claims::read::Claims;
use crate::token::value::{Map, integer, to_cbor};

/// A status and headers in place of the usual 403. It never carries content.
pub(crate) struct Reaction {
    pub status: u16,
    pub headers: Headers,
    pub has_new_token: bool,
}

/// What a token asks for when one claim fails.
pub(crate) struct Action<'t> {
    failed: &'static str,
    status: u16,
    headers: &'t [(Value, Value)],
    /// The key that is to sign any new token.
    pub kid: Option<&'t str>,
}

impl<'t> Action<'t> {
    /// `None` where the token says nothing usable about this failure. `place` is the claim of place that failed, if
    /// that is known.
    pub fn find(claims: &'t Claims, reason: Reason, place: Option<&'static str>) -> Option<Self> {
        let suspects: &[&'static str] = match reason {
            Reason::WrongIssuer => &["iss"],
            Reason::WrongAudience | Reason::WrongCdn => &["aud"],
            Reason::Expired => &["exp"],
            Reason::NotYetValid => &["nbf"],
            Reason::Ip => &["catnip"],
            Reason::Path => &["catu"],
            Reason::Method => &["catm"],
            Reason::UserAgent | Reason::Header => &["cath"],
            Reason::Geo if place.is_some() => place.as_slice(),
            Reason::Geo => &["catgeoiso3166", "geohash", "catgeocoord"],
            _ => return None,
        };
        let actions = claims.get("catif")?.as_map()?;
        suspects.iter().find_map(|failed| Self::for_claim(actions, failed))
    }

    fn for_claim(actions: &'t Map, failed: &'static str) -> Option<Self> {
        let names_it = |key: &Value| label::name_of(key) == Some(failed);
        let in_a_list =
            || actions.iter().find(|(keys, _)| keys.as_array().is_some_and(|keys| keys.iter().any(names_it)));
        let action = actions.iter().find(|(key, _)| names_it(key)).or_else(in_a_list)?.1.as_array()?;
        let status = u16::try_from(integer(action.first()?)?)
            .ok()
            .filter(|status| (300..600).contains(status) && *status != 304)?;
        let headers = action.get(1).and_then(Value::as_map).map(Vec::as_slice).unwrap_or_default();
        let kid = action.get(2).and_then(|kid| kid.as_text().or_else(|| str::from_utf8(kid.as_bytes()?).ok()));
        Some(Self { failed, status, headers, kid })
    }

    pub fn asks_for_token(&self) -> bool {
        self.headers.iter().any(|(_, value)| pieces(value).iter().any(Value::is_map))
    }

    /// `mint` turns a template of claims into a token, or declines.
    pub fn react(&self, requested: &str, url: &Url, mint: &mut dyn FnMut(Map) -> Option<String>) -> Reaction {
        let text = |piece: &Value| match (piece.as_text(), integer(piece)) {
            (Some(text), _) => text.to_owned(),
            (_, Some(0)) => to_base64(requested),
            (_, Some(1)) => to_base64(format!("{}{}", url.site, url.target())),
            (_, Some(2)) => to_base64(to_cbor(&Value::Array(vec![label::cwt_key(self.failed)]))),
            _ => String::new(),
        };
        // A template's `catifdata` takes the same pieces, and they stay apart.
        let filled = |(key, value): &(Value, Value)| match value.as_array() {
            Some(data) if label::name_of(key) == Some("catifdata") => {
                (key.clone(), Value::Array(data.iter().map(|piece| text(piece).into()).collect()))
            }
            _ => (key.clone(), value.clone()),
        };
        let (mut templates, mut has_new_token) = (0, false);
        let mut piece = |piece: &Value| {
            let Some(template) = piece.as_map().filter(|_| templates < limits::CATIF_TOKENS) else {
                return text(piece);
            };
            templates += 1;
            mint(template.iter().map(filled).collect()).inspect(|_| has_new_token = true).unwrap_or_default()
        };
        let headers = self.headers.iter().filter_map(|(name, value)| {
            let name = name.as_text().filter(|name| is_name(name) && is_settable(name))?;
            let value: String = pieces(value).iter().map(&mut piece).collect();
            value.bytes().all(|byte| matches!(byte, b' '..=b'~')).then(|| (name, value.trim().to_owned()))
        });
        let headers = headers.collect();
        Reaction { status: self.status, headers, has_new_token }
    }
}

fn pieces(value: &Value) -> &[Value] {
    value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice)
}
