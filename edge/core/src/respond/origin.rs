//! What goes to the origin.

use super::grant::Grant;
use crate::base::headers::Headers;
use crate::base::http::Request;
use crate::config::Upstream;
use crate::request::carrier::holds_token;
use crate::upstream::errand::Errand;

/// An allow-list, since `Referer`, `Cookie` and others can hold the token, and some origins obey `X-Original-URL`.
pub(super) const FORWARDED: [&str; 9] = [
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

impl<'e> Grant<'e> {
    /// The route's origin, or its standby if that is where the file's sidecar came from.
    pub fn origin(&self) -> Option<Upstream<'e>> {
        let has_failed = self.mark.as_ref().is_some_and(|mark| mark.first_failure.is_some());
        let origin = self.edge.bundle.origin_of(self.route)?;
        if has_failed { Some(self.edge.bundle.standby_of(origin)?.0) } else { Some(origin) }
    }

    /// Path and query below the origin's URL.
    pub fn origin_path(&self) -> String {
        self.mark.as_ref().map_or_else(|| self.url.origin_target(), |mark| mark.target.clone())
    }

    pub fn errand(&self, request: &Request) -> Errand {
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
        Errand::new(self.method, self.origin_path(), headers)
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
}
