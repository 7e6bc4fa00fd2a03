//! HTTP messages in a form that every platform can fill in.

use std::borrow::Cow;
use std::net::IpAddr;
use std::time::Duration;

use super::headers::Headers;

/// Long enough for a blocking LL-HLS playlist reload, which may wait three target durations.
pub const ORIGIN_TIMEOUT: Duration = Duration::from_secs(25);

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
    /// Absolute. It may hold a credential, so it must never be logged.
    pub url: String,
    pub headers: Headers,
    /// How long to wait for the response to start.
    pub timeout: Duration,
    pub cache: Cache,
}

impl OriginRequest {
    /// How long to wait for the body. An origin that has started is not hurried for its standby's sake.
    pub fn body_timeout(&self) -> Duration {
        if self.destination == Destination::GeoService { self.timeout } else { ORIGIN_TIMEOUT }
    }
}

/// What the platform's cache may do with a request.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Cache {
    /// Share the response among all who ask for the URL, which holds no token.
    ByUrl,
    /// Share it under this key, which is the URL without its credential, whatever `Authorization` says.
    ByKey(String),
    /// Neither answer the request nor keep the response.
    Bypass,
}

/// Which server of the policy a request is for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Destination {
    Origin,
    NamedOrigin(String),
    GeoService,
    /// The location, by its site's code, that asks the origins for all the others.
    Shield(String),
}

impl Destination {
    /// Its name, on a platform that reaches only the servers that were set up by name.
    pub fn backend(&self) -> Cow<'static, str> {
        match self {
            Self::Origin => "origin".into(),
            Self::NamedOrigin(name) => format!("origin_{name}").into(),
            Self::GeoService => "geo".into(),
            Self::Shield(_) => "shield".into(),
        }
    }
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
pub struct ByteRange {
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

    /// What a `Content-Range` header says was sent.
    pub fn sent(content_range: &str) -> Option<Self> {
        Self::parse(&content_range.split_once('/')?.0.replacen(' ', "=", 1), None)
    }

    /// Whether a `Content-Range` header stays inside this range.
    pub fn contains(self, content_range: &str) -> bool {
        Self::sent(content_range).is_some_and(|sent| self.first <= sent.first && sent.last <= self.last)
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
