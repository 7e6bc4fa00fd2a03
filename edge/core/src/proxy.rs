//! What goes to the origin.

use std::time::Duration;

use crate::carrier::{Candidate, Carrier, holds_token};
use crate::config::Edge;
use crate::decide::Grant;
use crate::http::{Destination, Headers, OriginRequest, Request};
use crate::limits::TOKEN_CHARS;
use crate::reason::Refusal;
use crate::url::with_query;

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
        self.mark.as_ref().map_or_else(|| self.url.origin_target(), |mark| mark.target.clone())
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

    /// The accepted token. A public route passes on the one in its URL, unchecked, for the guarded files that it names.
    pub fn carried(&self) -> Option<&Candidate> {
        let in_url =
            || self.candidates.iter().find(|found| found.carrier.is_in_url() && found.text.len() <= TOKEN_CHARS);
        self.token.as_ref().map(|(accepted, _)| accepted).or_else(in_url)
    }

    /// `/cat/<token>`, where the viewer relies on a token in the path. A stale one beside a renewed cookie will do.
    pub fn path_prefix(&self) -> Option<String> {
        let mut candidates = [self.carried()?].into_iter().chain(&self.candidates);
        let candidate = candidates.find(|found| found.carrier == Carrier::Path && found.text.len() <= TOKEN_CHARS)?;
        Some(format!("/{}/{}", self.edge.bundle.carriers.path.first()?, candidate.url_safe()))
    }

    pub fn title_folder(&self) -> &str {
        self.route.map_or("/", |route| route.path.split(self.url.path.as_str()).0)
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
