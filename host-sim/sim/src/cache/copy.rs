//! A response that the cache holds, and how it answers a request from that.

use std::time::Duration;

use bytes::Bytes;
use catgate_core::{ByteRange, Headers};
use catgate_runtime::Body;
use http::{HeaderMap, HeaderValue, Response, StatusCode};
use http_body_util::{BodyExt, Full};

pub(super) struct Copy {
    pub status: StatusCode,
    pub headers: HeaderMap,
    pub body: Bytes,
    /// The request headers that it is good for.
    pub varies: Vec<(String, Option<String>)>,
    /// When the origin made it, by the cache's clock.
    pub born: Duration,
}

impl Copy {
    pub fn suits(&self, asked: &Headers) -> bool {
        self.varies.iter().all(|(name, value)| asked.text(name) == *value)
    }

    /// A copy of a whole file also answers ranges and `If-None-Match`.
    pub fn answer(&self, asked: &Headers, now: Duration) -> Response<Body> {
        let (mut status, mut headers, mut body) = (self.status, self.headers.clone(), self.body.clone());
        let is_ours = |name| asked.joined(name).map(|tag| self.headers.get("etag").is_some_and(|ours| *ours == *tag));
        let (size, range) = (body.len() as u64, asked.text("range").filter(|_| is_ours("if-range") != Some(false)));
        let mut sent = None;
        match range.map(|range| (ByteRange::parse(&range, Some(size)), ByteRange::parse(&range, None))) {
            _ if status != StatusCode::OK => {}
            _ if is_ours("if-none-match") == Some(true) => (status, body) = (StatusCode::NOT_MODIFIED, Bytes::new()),
            Some((Some(ByteRange { first, last }), _)) => {
                (status, body) = (StatusCode::PARTIAL_CONTENT, body.slice(first as usize..=last as usize));
                sent = Some(format!("bytes {first}-{last}/{size}"));
            }
            Some((None, Some(_))) => {
                (status, body) = (StatusCode::RANGE_NOT_SATISFIABLE, Bytes::new());
                sent = Some(format!("bytes */{size}"));
            }
            _ => {}
        }
        if let Some(sent) = sent.and_then(|sent| HeaderValue::try_from(sent).ok()) {
            headers.insert("content-range", sent);
        }
        headers.remove("transfer-encoding");
        headers.insert("content-length", body.len().into());
        headers.insert("age", now.saturating_sub(self.born).as_secs().into());
        let mut response = Response::new(Full::from(body).map_err(|never| match never {}).boxed_unsync());
        (*response.status_mut(), *response.headers_mut()) = (status, headers);
        response
    }
}
