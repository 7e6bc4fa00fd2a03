//! Requests and responses, to and from the SDK's types. Its conversions from text panic, so none is used.

use std::io::Read;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use catgate_core::{Body, FetchError, Headers, Request, Response, limits};
use fastly::http::{FramingHeadersMode, HeaderName, HeaderValue, StatusCode};

pub fn now_ms() -> i64 {
    since_1970().as_millis().try_into().unwrap_or(i64::MAX)
}

fn since_1970() -> Duration {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default()
}

pub fn read_request(client: &fastly::Request) -> Request {
    let mut id = [0; 16];
    if getrandom::fill(&mut id).is_err() {
        id = since_1970().as_nanos().to_be_bytes();
    }
    Request {
        id: hex::encode(id),
        now_ms: now_ms(),
        peer: client.get_client_ip_addr(),
        method: client.get_method_str().into(),
        url: raw_url(client).unwrap_or_default(),
        headers: client.get_headers().map(|(name, value)| (name, value.as_bytes())).collect(),
    }
}

/// The SDK's `get_url` rewrites some URLs, and panics on a `Host` header such as `a:99999`.
#[expect(unsafe_code, reason = "the SDK has no safe way to read a URL without parsing it")]
#[allow(deprecated, reason = "only the wasip1 build, which Fastly's CLI requires, has raw handles")]
fn raw_url(client: &fastly::Request) -> Option<String> {
    let (mut url, mut length) = (vec![0; 4 * limits::URL_BYTES], 0);
    let handle = client.as_handles().0.as_u32();
    // SAFETY: the handle is open, and the host writes at most `url.len()` bytes.
    let status = unsafe { fastly_sys::fastly_http_req::uri_get(handle, url.as_mut_ptr(), url.len(), &raw mut length) };
    status.result().ok()?;
    Some(String::from_utf8_lossy(url.get(..length)?).into_owned())
}

pub fn read(mut response: fastly::Response, limit: usize) -> Result<Vec<u8>, FetchError> {
    let mut bytes = Vec::new();
    response
        .take_body()
        .take((limit as u64).saturating_add(1))
        .read_to_end(&mut bytes)
        .or(Err(FetchError::Unreachable))?;
    if bytes.len() > limit { Err(FetchError::TooLarge) } else { Ok(bytes) }
}

pub fn respond(response: Response<Body<fastly::Response>>) {
    let mut outgoing =
        fastly::Response::from_status(StatusCode::from_u16(response.status).unwrap_or(StatusCode::BAD_GATEWAY));
    fields(&response.headers).for_each(|(name, value)| outgoing.append_header(name, value));
    // Otherwise Fastly works the length out again, and a reply to HEAD says 0.
    if response.headers.lines("content-length").next().is_some() {
        outgoing.set_framing_headers_mode(FramingHeadersMode::ManuallyFromHeaders);
    }
    match response.body {
        Body::Bytes(bytes) => outgoing.with_body(bytes).send_to_client(),
        // `origin` outlives the send, since dropping it waits for any revalidation of a stale object.
        Body::Stream(mut origin) => outgoing.with_body(origin.take_body()).send_to_client(),
    }
}

pub fn headers_of(response: &fastly::Response) -> Headers {
    response.get_headers().map(|(name, value)| (name, value.as_bytes())).collect()
}

pub fn fields(headers: &Headers) -> impl Iterator<Item = (HeaderName, HeaderValue)> {
    headers.iter().filter_map(|(name, value)| Some((name.parse().ok()?, HeaderValue::from_bytes(value).ok()?)))
}
