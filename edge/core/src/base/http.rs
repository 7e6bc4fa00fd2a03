//! HTTP messages in a form that every platform can fill in.

use std::net::IpAddr;
use std::time::Duration;

use super::headers::Headers;

/// A viewer's request, as the host received it.
#[derive(Clone, Debug)]
pub struct Request {
    /// Ties the log line to the response that the viewer saw.
    pub id: String,
    /// The host's clock, in Unix milliseconds.
    pub now_ms: i64,
    /// The other end of the connection, from a source that the client cannot write to.
    pub peer: Option<IpAddr>,
    pub method: String,
    /// Absolute, with nothing decoded.
    pub url: String,
    pub headers: Headers,
}

/// A request that the core asks the host to send.
#[derive(Clone, Debug)]
pub struct OriginRequest {
    pub destination: Destination,
    pub method: &'static str,
    /// Absolute. It never holds a token, so it is safe as a cache key.
    pub url: String,
    pub headers: Headers,
    /// How long to wait for the response to start.
    pub timeout: Duration,
}

/// Which server of the policy a request is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Destination {
    Origin,
    GeoService,
}

/// A response from the origin, or for the viewer.
#[derive(Debug)]
pub struct Response<B> {
    pub status: u16,
    pub headers: Headers,
    pub body: B,
}

/// The body of a response for the viewer.
#[derive(Debug)]
pub enum Body<S> {
    /// Written by the edge.
    Bytes(Vec<u8>),
    /// The origin's, which the host passes on unread.
    Stream(S),
}

/// Byte offsets, both included.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct ByteRange {
    pub first: u64,
    pub last: u64,
}

impl ByteRange {
    /// A `Range` header that asks for one range, cut to a file of `size`. `None` if no byte of it exists.
    pub fn parse(header: &str, size: Option<u64>) -> Option<Self> {
        let (first, last) = header.trim().strip_prefix("bytes=")?.split_once('-')?;
        let (first, last) = match (first, last) {
            ("", suffix) => (size?.saturating_sub(suffix.parse().ok()?), u64::MAX),
            (first, "") => (first.parse().ok()?, u64::MAX),
            (first, last) => (first.parse().ok()?, last.parse().ok()?),
        };
        let last = size.map_or(Some(last), |size| Some(last.min(size.checked_sub(1)?)))?;
        (first <= last).then_some(Self { first, last })
    }

    /// Whether a `Content-Range` header stays inside this range.
    pub fn contains(self, content_range: &str) -> bool {
        let sent = content_range.split_once('/').and_then(|(range, _)| Self::parse(&range.replacen(' ', "=", 1), None));
        sent.is_some_and(|sent| self.first <= sent.first && sent.last <= self.last)
    }
}

impl std::fmt::Display for ByteRange {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self.last {
            u64::MAX => write!(formatter, "bytes={}-", self.first),
            last => write!(formatter, "bytes={}-{last}", self.first),
        }
    }
}

/// Whether `name` is safe as the name of a header or a cookie.
pub(crate) fn is_name(name: &str) -> bool {
    !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte))
}

/// Whether a token may choose this response header: not one that frames the message or that the edge sets itself.
pub(crate) fn is_settable(name: &str) -> bool {
    let name = name.to_ascii_lowercase();
    !["content-", "access-control-", "catgate-", "proxy-"].iter().any(|prefix| name.starts_with(prefix))
        && !["connection", "host", "keep-alive", "te", "trailer", "transfer-encoding", "upgrade"]
            .contains(&name.as_str())
}
