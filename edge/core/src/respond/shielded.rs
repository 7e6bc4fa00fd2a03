//! The shield's answer to another location. That location has judged the viewer, and will screen and edit the file.

use super::origin::FORWARDED;
use super::relay;
use crate::base::headers::Headers;
use crate::base::host::Host;
use crate::base::http::{Body, Request, Response};
use crate::config::{Edge, Upstream};
use crate::upstream::errand::Errand;
use crate::upstream::shield;

pub(crate) async fn answer<H: Host>(
    edge: &Edge,
    (origin, target): (Upstream<'_>, String),
    request: &Request,
    host: &H,
) -> Response<Body<H::Body>> {
    let (headers, is_head) =
        (request.headers.iter().filter(|(name, _)| FORWARDED.contains(name)), request.method == "HEAD");
    let errand = Errand::new(if is_head { "HEAD" } else { "GET" }, target, headers.collect());
    let (status, mut headers, body, failure) = match errand.send_directly(edge, origin, request.now_ms, host).await {
        Ok(Response { status, headers, body }) => (status, headers, Some(body), None),
        Err(error) => (502, Headers::default(), None, Some(error)),
    };
    relay::forget_connection(&mut headers);
    shield::report(failure, &mut headers);
    let body = body.filter(|_| !is_head && !matches!(status, 204 | 304));
    Response { status, headers, body: body.map_or(Body::Bytes(Vec::new()), Body::Stream) }
}
