//! HTTP messages in a form that every platform can fill in.

use std::net::IpAddr;
use std::time::Duration;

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

/// Header lines in order, with names in lower case.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Headers(Vec<(String, Vec<u8>)>);

impl Headers {
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = (&str, &[u8])> {
        self.0.iter().map(|(name, value)| (name.as_str(), value.as_slice()))
    }

    /// Each line of one header.
    pub fn lines(&self, name: &str) -> impl DoubleEndedIterator<Item = &[u8]> {
        self.iter().filter(move |(other, _)| other.eq_ignore_ascii_case(name)).map(|(_, value)| value)
    }

    /// One header's lines joined with `", "`, as RFC 9110 combines them.
    pub fn joined(&self, name: &str) -> Option<Vec<u8>> {
        let lines: Vec<_> = self.lines(name).collect();
        (!lines.is_empty()).then(|| lines.join(&b", "[..]))
    }

    pub fn text(&self, name: &str) -> Option<String> {
        self.joined(name).map(|value| String::from_utf8_lossy(&value).into_owned())
    }

    pub fn append(&mut self, name: &str, value: impl Into<Vec<u8>>) {
        self.0.push((name.to_ascii_lowercase(), value.into()));
    }

    pub fn set(&mut self, name: &str, value: impl Into<Vec<u8>>) {
        self.remove(name);
        self.append(name, value);
    }

    pub fn remove(&mut self, name: &str) {
        self.retain(|other| !other.eq_ignore_ascii_case(name));
    }

    pub fn retain(&mut self, keep: impl Fn(&str) -> bool) {
        self.0.retain(|(name, _)| keep(name));
    }
}

impl<N: AsRef<str>, V: Into<Vec<u8>>> FromIterator<(N, V)> for Headers {
    fn from_iter<I: IntoIterator<Item = (N, V)>>(lines: I) -> Self {
        Self(lines.into_iter().map(|(name, value)| (name.as_ref().to_ascii_lowercase(), value.into())).collect())
    }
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
