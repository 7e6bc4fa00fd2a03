//! Lifting the tokens out of a request's URL, and bringing the rest to its normal form.

use std::borrow::Cow;

use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

use super::carrier::{Candidate, UrlToken, holds_token};
use super::url::{IMPORTS_PARAMETER, Url};
use crate::base::limits;
use crate::base::reason::Refusal;
use crate::base::url::{NormalPath, UrlParts, bad_request, decode, redact, resolve_dots, without};
use crate::config::Carriers;

/// What browsers escape in a query. Some hosts do so before the edge sees it, so all must.
pub(crate) const ESCAPED_IN_QUERY: &AsciiSet = &CONTROLS.add(b' ').add(b'"').add(b'\'').add(b'<').add(b'>').add(b'`');

/// A URL with dot segments resolved and tokens lifted out, not yet judged. Even a refused URL gets this far, so that
/// its log line has a path and no token.
pub(crate) struct Stripped<'a> {
    /// `None` if it is not absolute.
    parts: Option<UrlParts<'a>>,
    segments: Vec<Cow<'a, str>>,
    query: Vec<&'a str>,
    pub tokens: Vec<UrlToken<'a>>,
}

impl<'a> Stripped<'a> {
    pub fn new(raw: &'a str, names: &Carriers) -> Self {
        let parts = UrlParts::split(raw);
        let target = parts.map_or("", |parts| parts.target);
        let (path, query) = target.split_once('?').unwrap_or((target, ""));
        let mut tokens = Vec::new();
        let token_in = |parameter: &'a str| {
            let (name, value) = parameter.split_once('=')?;
            is_among(&names.query, name).then(|| UrlToken::Parameter(decode(value)))
        };

        // Dots first: Fastly and JavaScript hosts resolve them before the edge sees the URL.
        let resolved = resolve_dots(path);
        let mut rest = resolved.as_slice();
        while let [name, token, tail @ ..] = rest
            && is_among(&names.path, name)
        {
            tokens.push(UrlToken::Prefix(decode(token)));
            rest = tail;
        }
        let mut segments = Vec::with_capacity(rest.len());
        for &segment in rest {
            if segment.bytes().all(|byte| byte != b';') {
                segments.push(segment.into());
                continue;
            }
            let mut pieces = segment.split(';');
            let mut kept = pieces.next().unwrap_or_default().to_owned();
            for piece in pieces {
                match token_in(piece) {
                    Some(token) => tokens.push(token),
                    None => kept.extend([";", piece]),
                }
            }
            segments.push(kept.into());
        }

        let mut kept = Vec::new();
        for parameter in query.split('&').filter(|parameter| !parameter.is_empty()) {
            match token_in(parameter) {
                Some(token) => tokens.push(token),
                // CMCD changes on every request, and its next-object hint can repeat the token.
                None if parameter.split('=').next() == Some("CMCD") => {}
                None => kept.push(parameter),
            }
        }
        if let Some(foreign) = &names.foreign {
            let lifted: Vec<_> = kept.extract_if(.., |parameter| foreign.has_parameter(parameter)).collect();
            tokens.extend(foreign.in_query(&lifted).into_iter().map(UrlToken::Parameter));
        }
        Self { parts, segments, query: kept, tokens }
    }

    /// The path with its escapes as they came.
    pub fn path_as_sent(&self) -> String {
        format!("/{}", self.segments.join("/"))
    }

    pub fn path_for_log(&self) -> String {
        let path = redact(&self.path_as_sent());
        path.chars().take(limits::PATH_BYTES).collect()
    }

    /// `tokens` are all that the request carries, so that a copy under another name goes no further.
    pub fn normalise(&self, scheme: Option<&str>, tokens: &[Candidate]) -> Result<Url, Refusal> {
        let mut parts = self.parts.ok_or_else(|| bad_request("the URL is not absolute"))?;
        if parts.target.len() > limits::URL_BYTES {
            return Err(bad_request(format!(
                "the URL has {} bytes; the limit is {}",
                parts.target.len(),
                limits::URL_BYTES
            )));
        }
        if parts.target.contains('#') {
            return Err(bad_request("the URL has a `#`, which no client should send"));
        }
        parts.scheme = scheme.unwrap_or(parts.scheme);
        let site = parts.site()?;
        let path = NormalPath::from_segments(self.segments.iter().map(Cow::as_ref))?;
        if holds_token(path.decoded().as_bytes(), tokens) {
            return Err(bad_request("the path repeats the token, which would then reach the origin"));
        }
        if self.query.is_empty() {
            return Ok(Url { site, path, query: String::new(), stable_query: String::new() });
        }
        let query: Vec<_> =
            self.query.iter().copied().filter(|parameter| !holds_token(decode(parameter).as_bytes(), tokens)).collect();
        let query = utf8_percent_encode(&query.join("&"), ESCAPED_IN_QUERY).to_string();
        let stable_query = without(&query, &["_HLS_", IMPORTS_PARAMETER]);
        Ok(Url { site, path, query, stable_query })
    }
}

/// The first token that a URL or a path carries under the standard names.
pub fn first_token(url: &str) -> Option<String> {
    let absolute = if url.starts_with('/') { format!("https://host{url}") } else { url.into() };
    let (UrlToken::Prefix(token) | UrlToken::Parameter(token)) =
        Stripped::new(&absolute, &Carriers::default()).tokens.into_iter().next()?;
    Some(token.into_owned())
}

fn is_among(names: &[String], escaped: &str) -> bool {
    let name = decode(escaped);
    names.iter().any(|known| *known == name)
}
