//! Finding the tokens in a request.

use std::borrow::Cow;
use std::rc::Rc;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC};

use super::foreign::{pack, unpack};
use crate::base::headers::Headers;
use crate::base::limits;
use crate::base::reason::{Reason, Refusal};
use crate::base::text::{lossy, one_of};
use crate::base::url::{SHORTEST_TOKEN, decode};
use crate::config::Carriers;

const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');

/// How a token arrived.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Carrier {
    Header,
    Path,
    Query,
    Cookie,
}

impl Carrier {
    pub fn is_in_url(self) -> bool {
        matches!(self, Self::Path | Self::Query)
    }
}

impl std::fmt::Display for Carrier {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str(match self {
            Self::Header => "a header",
            Self::Path => "the path",
            Self::Query => "a URL parameter",
            Self::Cookie => "a cookie",
        })
    }
}

/// A token found in the URL.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum UrlToken<'a> {
    /// `/cat/<token>/…`, which relative URLs keep.
    Prefix(Cow<'a, str>),
    /// `?CAT=` or `;CAT=`, which they lose.
    Parameter(Cow<'a, str>),
}

/// A token as presented. It has no `Debug` form, to keep it out of logs.
#[derive(Clone)]
pub(crate) struct Candidate {
    pub carrier: Carrier,
    pub text: Rc<str>,
}

impl Candidate {
    /// The same token in characters that URL encoders leave alone.
    pub fn url_safe(&self) -> String {
        pack(&self.text).unwrap_or_else(|| {
            percent_encoding::utf8_percent_encode(&self.text.replace('+', "-").replace('/', "_"), ESCAPED).to_string()
        })
    }
}

/// Each token of each carrier, in the order of CTA-5007: header, URL, cookies. It stops one past `most`.
pub(crate) fn candidates(headers: &Headers, in_url: &[UrlToken], names: &Carriers, most: usize) -> Vec<Candidate> {
    let mut found: Vec<Candidate> = Vec::new();
    let mut add = |carrier, value: &str| {
        let text = unwrap(value);
        if !text.is_empty()
            && found.len() <= most
            && !found.iter().any(|earlier| (earlier.carrier, &earlier.text) == (carrier, &text))
        {
            found.push(Candidate { carrier, text });
        }
    };
    for value in names.header.iter().filter_map(|name| headers.text(name)) {
        // A renewal header's parameters follow a `;`, and some players echo them.
        value.split(',').for_each(|item| add(Carrier::Header, item.split(';').next().unwrap_or_default()));
    }
    for token in in_url {
        match token {
            UrlToken::Prefix(text) => add(Carrier::Path, text),
            UrlToken::Parameter(text) => add(Carrier::Query, text),
        }
    }
    for line in headers.lines("cookie").map(lossy) {
        // JavaScript hosts join cookie lines with a comma.
        for (name, value) in line.split([';', ',']).filter_map(|cookie| cookie.split_once('=')) {
            if names.cookie.iter().any(|wanted| wanted == name.trim()) {
                add(Carrier::Cookie, &decode(value));
            }
        }
    }
    // Last, so that a CAT that one of these was exchanged for is the one that is used, and renewed.
    if let Some(foreign) = &names.foreign {
        foreign.in_authorization(headers).iter().for_each(|token| add(Carrier::Header, token));
        foreign.in_cookies(headers).iter().for_each(|token| add(Carrier::Cookie, token));
    }
    found
}

/// Whether `text` has a copy of one of the request's tokens. Anything too short to be signed is no token.
///
/// The first two characters are left off: they are easy to guess, and a `%` before a copy would swallow them.
pub(crate) fn holds_token(text: &[u8], candidates: &[Candidate]) -> bool {
    let tokens = candidates.iter().map(|candidate| candidate.text.trim_end_matches('='));
    let mut sought = tokens.filter(|token| token.len() >= SHORTEST_TOKEN).map(|token| token.get(2..).unwrap_or(token));
    sought.any(|token| token.len() <= text.len() && lossy(text).contains(token))
}

/// Takes off quotes and `Bearer`, and puts back any `+` that form decoding made a space.
fn unwrap(value: &str) -> Rc<str> {
    fn unquote(text: &str) -> &str {
        text.trim().trim_matches(['"', '\'']).trim()
    }
    let value = unquote(value);
    if let Some(foreign) = unpack(value) {
        return foreign.into();
    }
    if !value.contains(' ') || value.contains('~') {
        return value.into();
    }
    let token = match value.split_once(' ') {
        Some((scheme, token)) if scheme.eq_ignore_ascii_case("bearer") => unquote(token),
        _ => value,
    };
    token.replace(' ', "+").into()
}

pub(crate) fn check_count(candidates: &[Candidate]) -> Result<(), Refusal> {
    if candidates.len() > limits::TOKENS_PER_REQUEST {
        return Err(
            Reason::TooLarge.because(format!("the request has more than {} tokens", limits::TOKENS_PER_REQUEST))
        );
    }
    Ok(())
}

pub(crate) fn no_token(names: &Carriers) -> Refusal {
    let places = (names.path.iter().map(|name| format!("/{name}/<token>/")))
        .chain(names.query.iter().map(|name| format!("?{name}=")))
        .chain(names.header.iter().map(|name| format!("{name}:")))
        .chain(names.cookie.iter().map(|name| format!("Cookie: {name}=")))
        .chain(names.foreign.iter().flat_map(|foreign| foreign.places()));
    Reason::NoToken.because(format!("expected a token in {}", one_of(places)))
}
