//! What goes to the origin, and what comes back to the viewer.

use std::time::Duration;

use crate::carrier::{Carrier, holds_token};
use crate::config::Edge;
use crate::decide::Grant;
use crate::http::{Destination, Headers, OriginRequest, Request};
use crate::reason::Refusal;
use crate::url::{UrlParts, with_query};

/// Long enough for a blocking LL-HLS playlist reload, which may wait three target durations.
pub const ORIGIN_TIMEOUT: Duration = Duration::from_secs(25);

/// An allow-list, since `Referer`, `Cookie` and others can hold the token, and some origins obey `X-Original-URL`.
const FORWARDED: [&str; 9] = [
    "accept",
    "accept-encoding",
    "if-match",
    "if-modified-since",
    "if-none-match",
    "if-range",
    "if-unmodified-since",
    "range",
    "user-agent",
];

/// Headers of one connection, and those that speak of the origin's own site or to caches in front of it.
const NOT_RELAYED: [&str; 16] = [
    "alt-svc",
    "cdn-cache-control",
    "connection",
    "content-location",
    "http2-settings",
    "keep-alive",
    "proxy-authenticate",
    "proxy-authorization",
    "proxy-connection",
    "set-cookie",
    "surrogate-control",
    "surrogate-key",
    "te",
    "trailer",
    "transfer-encoding",
    "upgrade",
];

/// The edge answers for CORS and for its own headers, and pace data is for the edge alone.
const NOT_RELAYED_PREFIXES: [&str; 3] = ["access-control-", "catgate-", "wmpaceinfo"];

/// All that is relayed of a marked segment. Validators, checksums, ages and cache status differ between A and B.
const RELAYED_WHEN_MARKED: [&str; 5] =
    ["accept-ranges", "content-encoding", "content-length", "content-range", "content-type"];

const FOR_BROWSERS: [&str; 6] = ["immutable", "max-age", "must-revalidate", "no-cache", "no-store", "no-transform"];

impl Edge {
    pub(crate) fn origin_request(
        &self,
        method: &'static str,
        target: &str,
        mut headers: Headers,
    ) -> Result<OriginRequest, Refusal> {
        if let Some(auth) = &self.bundle.origin_auth {
            headers.set(&auth.header, self.secret(&auth.secret)?);
        }
        let url = [&self.bundle.origin, target].concat();
        Ok(OriginRequest { destination: Destination::Origin, method, url, headers, timeout: ORIGIN_TIMEOUT })
    }
}

impl Grant<'_> {
    /// Path and query below the policy's `origin`.
    pub fn origin_path(&self) -> String {
        self.mark.as_ref().map_or_else(|| self.url.target(), |mark| mark.target.clone())
    }

    pub fn origin_request(&self, request: &Request) -> Result<OriginRequest, Refusal> {
        let mut headers: Headers = (request.headers.iter())
            .filter(|(name, value)| FORWARDED.contains(name) && !holds_token(value, &self.candidates))
            .collect();
        if let Some(mark) = &self.mark {
            // A 304 or 412 would answer "is this A?". `If-Range` cannot hold, as no validator was ever sent.
            let is_conditional_range = headers.joined("if-range").is_some();
            headers.retain(|name| name == "user-agent" || (name == "range" && !is_conditional_range));
            if let Some(bytes) = mark.bytes {
                headers.set("range", bytes.to_string());
            }
        }
        self.edge.origin_request(self.method, &self.origin_path(), headers)
    }

    /// The status to answer with, where the origin's response to a marked segment would give something away:
    /// a redirect or an error page names the variant, and an ignored range hands over all of one.
    pub fn withheld(&self, status: u16, headers: &Headers) -> Option<u16> {
        match (status, self.mark.as_ref()?.bytes) {
            (200 | 206, None) => None,
            (206, Some(bytes)) if headers.text("content-range").is_some_and(|sent| bytes.contains(&sent)) => None,
            (404 | 410 | 416 | 429 | 500.., _) => Some(status),
            _ => Some(502),
        }
    }

    /// Turns the origin's response headers into the viewer's.
    pub fn relay(&self, headers: &mut Headers) {
        if self.mark.is_some() {
            headers.retain(|name| RELAYED_WHEN_MARKED.contains(&name));
        }
        let connection = headers.text("connection").map(|listed| listed.to_ascii_lowercase());
        headers.retain(|name| {
            !NOT_RELAYED.contains(&name)
                && name != "host"
                && !NOT_RELAYED_PREFIXES.iter().any(|prefix| name.starts_with(prefix))
                && !connection.as_ref().is_some_and(|listed| listed.split(',').any(|listed| listed.trim() == name))
        });
        if let Some(auth) = &self.edge.bundle.origin_auth {
            headers.remove(&auth.header);
        }
        if let Some(location) = headers.text("location").and_then(|location| self.redirect_through_edge(&location)) {
            headers.set("location", location);
        }
        if self.token.is_some() {
            keep_from_shared_caches(headers);
        }
    }

    /// Where the origin redirects to itself, the viewer must come back here, and with the path token.
    fn redirect_through_edge(&self, location: &str) -> Option<String> {
        let origin = UrlParts::split(&self.edge.bundle.origin)?;
        let target = match UrlParts::split(location) {
            Some(parts) if parts.authority.eq_ignore_ascii_case(origin.authority) => parts.target,
            _ => location,
        };
        let path =
            target.strip_prefix(origin.target).filter(|path| path.starts_with('/') && !path.starts_with("//"))?;
        Some(self.path_prefix().unwrap_or_default() + path)
    }

    /// `/cat/<token>`, where the viewer relies on a token in the path. A stale one beside a renewed cookie will do.
    pub fn path_prefix(&self) -> Option<String> {
        let accepted = &self.token.as_ref()?.0;
        let candidate = [accepted].into_iter().chain(&self.candidates).find(|candidate| {
            candidate.carrier == Carrier::Path && candidate.text.len() <= crate::limits::TOKEN_CHARS
        })?;
        Some(format!("/{}/{}", self.edge.bundle.carriers.path.first()?, candidate.url_safe()))
    }

    /// The request's own path and query, with `token` where the accepted one was.
    pub fn location_with(&self, token: &str) -> Option<String> {
        let (names, url) = (&self.edge.bundle.carriers, &self.url);
        match self.token.as_ref()?.0.carrier {
            Carrier::Path => Some(format!("/{}/{token}{}", names.path.first()?, url.target())),
            Carrier::Query => Some(with_query(
                url.path.as_str(),
                format!("{}={token}&{}", names.query.first()?, url.query).trim_end_matches('&'),
            )),
            Carrier::Header | Carrier::Cookie => None,
        }
    }
}

/// A shared cache downstream would hand the response to the next viewer without a check. The browser may keep it.
fn keep_from_shared_caches(headers: &mut Headers) {
    let from_origin = headers.text("cache-control").unwrap_or_default();
    let mut kept = String::with_capacity(2 * from_origin.len() + 8) + "private";
    for directive in from_origin.split(',').map(str::trim) {
        let name = directive.split('=').next().unwrap_or_default();
        if FOR_BROWSERS.iter().any(|known| known.eq_ignore_ascii_case(name)) {
            kept.extend([", ", directive]);
        }
    }
    headers.set("cache-control", kept);
}
