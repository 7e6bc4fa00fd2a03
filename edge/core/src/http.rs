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
