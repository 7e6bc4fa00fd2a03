//! Gathering a token of another format from its parameters or cookies into one text, which then travels as a CAT does.
//!
//! Each such text has a `~`, which no CAT or JWT has.

use std::borrow::Cow;

use crate::base::headers::Headers;
use crate::base::text::{from_base64, lossy, to_base64};
use crate::base::url::{PACKED, decode};
use crate::config::ForeignCarriers;

/// Then `name=value` for each of [`CLOUDFRONT_FIELDS`] that came, each after an `&`.
pub(crate) const CLOUDFRONT: &str = "cloudfront~";
pub(crate) const CLOUDFRONT_FIELDS: [&str; 5] = ["Key-Pair-Id", "Signature", "Policy", "Expires", "Hash-Algorithm"];
/// Then the hash, a `~`, and the expiry if there is one.
pub(crate) const SECURE_LINK: &str = "secure_link~";
/// What tells an EdgeAuth token.
pub(crate) const EDGEAUTH_MAC: &str = "~hmac=";

const CLOUDFRONT_COOKIE: &str = "CloudFront-";

/// A name and its value, still escaped.
type Pair<'a> = (&'a str, &'a str);

impl ForeignCarriers {
    /// Whether a query parameter is a token or a part of one.
    pub(crate) fn has_parameter(&self, parameter: &str) -> bool {
        let name = decode(pair(parameter).0);
        self.query.iter().any(|known| *known == name)
            || (self.cloudfront && CLOUDFRONT_FIELDS.contains(&name.as_ref()))
            || self
                .links
                .iter()
                .any(|(hash, expiry)| [hash, expiry].iter().any(|known| known.eq_ignore_ascii_case(&name)))
    }

    pub(crate) fn in_query<'a>(&self, parameters: &[&'a str]) -> Vec<Cow<'a, str>> {
        let pairs: Vec<_> = parameters.iter().copied().map(pair).collect();
        let mut tokens: Vec<_> = whole(&pairs, &self.query).collect();
        tokens.extend(self.cloudfront_token(&pairs, ""));
        for (hash, expiry) in &self.links {
            // As nginx does: the first of the name, in any case.
            let first = |wanted: &str| pairs.iter().find(|(name, _)| decode(name).eq_ignore_ascii_case(wanted));
            let expiry = first(expiry).map_or("", |&(_, value)| value);
            tokens.extend(first(hash).map(|(_, hash)| format!("{SECURE_LINK}{}~{expiry}", decode(hash)).into()));
        }
        tokens
    }

    pub(crate) fn in_cookies(&self, headers: &Headers) -> Vec<String> {
        let lines: Vec<_> = headers.lines("cookie").map(lossy).collect();
        // JavaScript hosts join cookie lines with a comma and a space. A bare comma may be in an `acl`.
        let cookies = lines.iter().flat_map(|line| line.split(';')).flat_map(|cookies| cookies.split(", "));
        let pairs: Vec<_> =
            cookies.map(pair).map(|(name, value)| (name.trim(), value.trim().trim_matches('"'))).collect();
        whole(&pairs, &self.cookie)
            .chain(self.cloudfront_token(&pairs, CLOUDFRONT_COOKIE))
            .map(Cow::into_owned)
            .collect()
    }

    pub(crate) fn in_authorization(&self, headers: &Headers) -> Option<String> {
        let value = self.bearer.then(|| headers.text("authorization"))??;
        let (scheme, token) = value.trim().split_once(' ')?;
        scheme.eq_ignore_ascii_case("bearer").then(|| token.into())
    }

    /// For telling a person where a token may go.
    pub(crate) fn places(&self) -> Vec<String> {
        let links = self.links.iter().map(|(hash, _)| hash);
        (self.query.iter().chain(links).map(|name| format!("?{name}=")))
            .chain(self.cookie.iter().map(|name| format!("Cookie: {name}=")))
            .chain(self.cloudfront.then(|| "?Signature=".into()))
            .chain(self.cloudfront.then(|| format!("Cookie: {CLOUDFRONT_COOKIE}Signature=")))
            .chain(self.bearer.then(|| "Authorization: Bearer".into()))
            .collect()
    }

    /// Of two with one name the first counts, since a browser sends the cookie with the longest path first.
    fn cloudfront_token(&self, pairs: &[Pair], prefix: &str) -> Option<Cow<'static, str>> {
        let first = |field| pairs.iter().find(|(name, _)| decode(name).strip_prefix(prefix) == Some(field));
        self.cloudfront.then(|| first("Signature"))??;
        let mut text = String::from(CLOUDFRONT);
        for field in CLOUDFRONT_FIELDS {
            first(field).into_iter().for_each(|(_, value)| text.extend(["&", field, "=", &decode(value)]));
        }
        Some(text.into())
    }
}

fn pair(text: &str) -> Pair<'_> {
    text.split_once('=').unwrap_or((text, ""))
}

/// The tokens that come in one piece. Where an EdgeAuth token was not escaped as a whole, its own escapes may be signed.
fn whole<'a>(pairs: &[Pair<'a>], names: &[String]) -> impl Iterator<Item = Cow<'a, str>> {
    let named = pairs.iter().filter(|(name, _)| names.iter().any(|known| *known == decode(name)));
    named.map(|&(_, value)| if value.contains(EDGEAUTH_MAC) { value.into() } else { decode(value) })
}

/// The token in characters that any carrier leaves alone, if it is one of these.
pub(super) fn pack(text: &str) -> Option<String> {
    text.contains('~').then(|| [PACKED, &to_base64(text)].concat())
}

/// A token of any format, as a header can carry it.
pub fn in_any_carrier(token: &str) -> String {
    pack(token).unwrap_or_else(|| token.into())
}

pub(crate) fn unpack(text: &str) -> Option<String> {
    String::from_utf8(from_base64(text.strip_prefix(PACKED)?)?).ok().filter(|text| text.contains('~'))
}
