//! The one normal form of a request's URL. It feeds the scope check, the route and the origin request alike.

mod path;
mod redact;

use std::borrow::Cow;

pub use path::NormalPath;
pub(crate) use path::{decode_segment, dots};
use percent_encoding::{AsciiSet, CONTROLS, percent_decode_str, utf8_percent_encode};
pub(crate) use redact::{SHORTEST_TOKEN, redact};

use crate::bundle::Carriers;
use crate::carrier::{Candidate, holds_token};
use crate::limits;
use crate::reason::{Reason, Refusal};
use crate::text::quoted;

/// What browsers escape in a query. Some hosts do so before the edge sees it, so all must.
const ESCAPED_IN_QUERY: &AsciiSet = &CONTROLS.add(b' ').add(b'"').add(b'\'').add(b'<').add(b'>').add(b'`');

/// Brings an HLS playlist the variables of the playlist that named it. It goes no further than the edge.
pub(crate) const IMPORTS_PARAMETER: &str = "_catgate_define";

/// A URL in normal form, with its tokens taken out.
#[derive(Clone, Debug)]
pub struct Url {
    pub site: Site,
    pub path: NormalPath,
    /// Without the `?`, tokens or CMCD.
    pub query: String,
    /// Also without the LL-HLS directives, which a player adds and an issuer cannot foresee.
    pub(crate) stable_query: String,
}

impl Url {
    /// Path and query.
    pub(crate) fn target(&self) -> String {
        with_query(self.path.as_str(), &self.query)
    }

    /// The same, less what is meant for the edge alone.
    pub(crate) fn origin_target(&self) -> String {
        if !self.query.contains(IMPORTS_PARAMETER) {
            return self.target();
        }
        with_query(self.path.as_str(), &without(&self.query, &[IMPORTS_PARAMETER]))
    }
}

/// Scheme, host and port in normal form.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Site {
    pub scheme: String,
    pub host: String,
    /// Empty for the scheme's default.
    pub port: String,
}

impl Site {
    pub fn authority(&self) -> String {
        if self.port.is_empty() { self.host.clone() } else { format!("{}:{}", self.host, self.port) }
    }
}

impl std::fmt::Display for Site {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "{}://{}", self.scheme, self.authority())
    }
}

/// The pieces of an absolute URL, undecoded.
#[derive(Clone, Copy, Debug)]
pub struct UrlParts<'a> {
    pub scheme: &'a str,
    pub authority: &'a str,
    /// Path and query.
    pub target: &'a str,
}

impl<'a> UrlParts<'a> {
    pub fn split(url: &'a str) -> Option<Self> {
        let (scheme, rest) = url.split_once(':')?;
        let rest = rest.strip_prefix("//")?;
        let end = rest.bytes().position(|byte| matches!(byte, b'/' | b'?' | b'#'));
        let (authority, target) = rest.split_at_checked(end.unwrap_or(rest.len()))?;
        scheme.bytes().all(|byte| byte.is_ascii_alphabetic()).then_some(Self { scheme, authority, target })
    }

    pub fn site(&self) -> Result<Site, Refusal> {
        let scheme = self.scheme.to_ascii_lowercase();
        let default_port = match scheme.as_str() {
            "http" => 80,
            "https" => 443,
            _ => return Err(bad_request("the scheme is neither http nor https")),
        };
        let (host, port) = match self.authority.rsplit_once(':') {
            Some((host, port)) if !port.ends_with(']') => (host, port),
            _ => (self.authority, ""),
        };
        let port = match port.parse::<u16>() {
            Ok(number) if number != default_port => number.to_string(),
            Err(_) if !port.is_empty() => return Err(bad_request("the port is not a number up to 65535")),
            _ => String::new(),
        };
        let is_host_byte =
            |byte: u8| byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'.' | b'_' | b'[' | b']' | b':');
        if host.is_empty() || host.len() > 255 || !host.bytes().all(is_host_byte) {
            return Err(bad_request(format!("{} is not a host name", quoted(&redact(host)))));
        }
        Ok(Site { scheme, host: host.to_ascii_lowercase(), port })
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
        let resolved = path::resolve_dots(path);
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
        Self { parts, segments, query: kept, tokens }
    }

    pub fn path_for_log(&self) -> String {
        let path = redact(&format!("/{}", self.segments.join("/")));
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

pub(crate) fn with_query(path: &str, query: &str) -> String {
    if query.is_empty() { path.into() } else { format!("{path}?{query}") }
}

pub(crate) fn decode(text: &str) -> Cow<'_, str> {
    if text.contains('%') { percent_decode_str(text).decode_utf8_lossy() } else { text.into() }
}

/// A query without the parameters whose names start so.
fn without(query: &str, starts: &[&str]) -> String {
    query.split('&').filter(|kept| !starts.iter().any(|start| kept.starts_with(start))).collect::<Vec<_>>().join("&")
}

fn is_among(names: &[String], escaped: &str) -> bool {
    let name = decode(escaped);
    names.iter().any(|known| *known == name)
}

fn bad_request(detail: impl Into<String>) -> Refusal {
    Reason::BadRequest.because(detail)
}
