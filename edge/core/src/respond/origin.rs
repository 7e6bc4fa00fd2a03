//! What goes to the origin.

use super::grant::Grant;
use crate::base::headers::Headers;
use crate::base::http::{OriginRequest, Request};
use crate::base::reason::Refusal;
use crate::request::carrier::holds_token;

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
}
