//! Reading a token of another format that a person has pasted, without verifying it.

use ciborium::Value;

use super::recognise::{format_of, parse};
use crate::base::headers::Headers;
use crate::base::limits;
use crate::base::reason::Refusal;
use crate::base::url::{UrlParts, decode};
use crate::config::{Algorithm, Carriers, ForeignCarriers, TokenFormat};
use crate::request::carrier::candidates;
use crate::request::foreign::unpack;
use crate::request::stripped::Stripped;

/// What such a token says. None of it can be trusted.
pub struct Pasted {
    pub format: TokenFormat,
    pub algorithm: Option<Algorithm>,
    pub kid: Option<String>,
    /// In the format's own words, except that an expiry is `exp`.
    pub fields: Vec<(Value, Value)>,
    /// Its id in the log. A canned CloudFront policy has one only with its whole URL.
    pub id: Option<String>,
}

impl Pasted {
    /// The first such token in a token's text, a URL or a line of cookies. `names` are the policy's, if there is one.
    pub fn find(text: &str, names: &Carriers) -> Option<Result<Self, Refusal>> {
        let is_url = UrlParts::split(text).is_some();
        let (url, cookies) = match text {
            _ if is_url => (text.into(), ""),
            _ if text.starts_with('/') => (format!("https://host{text}"), ""),
            _ => (String::new(), text.strip_prefix("Cookie:").unwrap_or(text)),
        };
        let names = with_guesses(names, text);
        let stripped = Stripped::new(&url, &names);
        let found = candidates(
            &Headers::from_iter([("cookie", cookies)]),
            &stripped.tokens,
            &names,
            limits::TOKENS_PER_REQUEST,
        );
        let bare = url.is_empty().then(|| [unpack(text).unwrap_or_else(|| text.into()), decode(text).into()]);
        let texts = found.iter().map(|candidate| candidate.text.to_string()).chain(bare.into_iter().flatten());
        let url = stripped.normalise(None, &found).ok().filter(|_| is_url);

        let read = |text: String| {
            let format = Some(format_of(&text)).filter(|&format| format != TokenFormat::Cat)?;
            Some(parse(format, &text, limits::JWT_CHARS).and_then(|token| {
                Ok(Self {
                    format,
                    algorithm: token.algorithm(),
                    kid: token.kid().map(|kid| String::from_utf8_lossy(kid).into()),
                    fields: token.danger_unverified_fields()?,
                    id: token.id(url.as_ref()),
                })
            }))
        };
        texts.filter_map(read).min_by_key(Result::is_err)
    }
}

/// Adds the usual names, and that of each parameter or cookie whose value has the look of a token.
fn with_guesses(names: &Carriers, text: &str) -> Carriers {
    let (mut foreign, (hash, expiry)) = (names.foreign.clone().unwrap_or_default(), ForeignCarriers::LINK);
    foreign.links.push((hash.into(), expiry.into()));
    foreign.cloudfront = true;
    for (name, value) in text.split(['?', '&', ';', ' ']).filter_map(|pair| pair.split_once('=')) {
        let (is_field, value) = (["ip", "st", "exp", "acl"].contains(&name), decode(value));
        if !is_field
            && (["ip=", "st=", "exp=", "acl="].iter().any(|start| value.starts_with(start))
                || format_of(&value) == TokenFormat::Jwt)
        {
            foreign.query.push(name.into());
            foreign.cookie.push(name.into());
        }
    }
    Carriers { foreign: Some(foreign), ..names.clone() }
}
