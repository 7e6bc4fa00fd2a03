//! Shielding: every location asks one chosen location, and only that one asks the origin.
//!
//! The shield runs this same module, and anyone can reach it. So a location signs what it wants fetched, in one header:
//! `<Unix milliseconds>.<origin>.<target>.<HMAC>`, with the last three in base64url. No token or credential travels.

use subtle::ConstantTimeEq;

use crate::base::headers::Headers;
use crate::base::host::{FetchError, Host};
use crate::base::http::{Cache, Destination, OriginRequest, Request, Response};
use crate::base::text::{from_base64, to_base64};
use crate::base::url::UrlParts;
use crate::config::{Edge, Upstream};
use crate::token::mac::hmac;

/// Carries the order in a request, and the outcome in a response.
const HEADER: &str = "catgate-shield";
const FETCHED: &str = "fetched";
const TIMED_OUT: &str = "timeout";
const UNREACHABLE: &str = "unreachable";
/// Changes with the order's layout, so that two releases never misread each other.
const CONTEXT: &str = "catgate shield 1\n";
/// How long an order is good, and how far two locations' clocks may differ.
const GOOD_FOR_MS: u64 = 60_000;

/// What to send to the shield in place of `direct`, if anything. `target` and `headers` hold no credential.
pub(super) fn order(
    edge: &Edge,
    direct: &OriginRequest,
    (target, headers): (&str, &Headers),
    viewer: &Request,
    host: &impl Host,
) -> Option<OriginRequest> {
    let shield = edge.bundle.shield.as_ref().filter(|shield| !host.is_shield(&shield.site))?;
    let key = match &direct.cache {
        Cache::ByUrl => direct.url.clone(),
        Cache::ByKey(key) => key.clone(),
        Cache::Bypass => return None,
    };
    let text = format!("{}.{}.{}", viewer.now_ms, to_base64(&*direct.destination.backend()), to_base64(target));
    let mut headers = headers.clone();
    headers.set(HEADER, format!("{text}.{}", tag(edge, &text)?));
    Some(OriginRequest {
        destination: Destination::Shield(shield.site.clone()),
        // The platform finds the service by the name that the viewer used. A shield that refuses the order logs the
        // path, so that must not tell the variant.
        url: ["https://", UrlParts::split(&viewer.url)?.authority, "/", HEADER, "/", &tag(edge, &key)?].concat(),
        headers,
        // Under a scheme of its own, since a copy that came directly would seem to be a refusal of the order.
        cache: Cache::ByKey(["shield", &key].concat()),
        ..*direct
    })
}

/// What came of the origin. `None` where the shield did not take the order.
pub(super) fn outcome<B>(mut response: Response<B>) -> Option<Result<Response<B>, FetchError>> {
    match response.headers.text(HEADER)?.as_str() {
        FETCHED => {
            response.headers.remove(HEADER);
            Some(Ok(response))
        }
        TIMED_OUT => Some(Err(FetchError::Timeout)),
        _ => Some(Err(FetchError::Unreachable)),
    }
}

/// The origin and the target that another location has ordered. Any other request is a viewer's.
pub(crate) fn ordered<'e>(edge: &'e Edge, request: &Request) -> Option<(Upstream<'e>, String)> {
    let header = request.headers.text(HEADER)?;
    let (text, given) = header.rsplit_once('.')?;
    let mut parts = bool::from(tag(edge, text)?.as_bytes().ct_eq(given.as_bytes())).then(|| text.split('.'))?;
    parts.next()?.parse::<i64>().ok().filter(|sent| sent.abs_diff(request.now_ms) <= GOOD_FOR_MS)?;
    let mut next = || String::from_utf8(from_base64(parts.next()?)?).ok();
    let (backend, target) = (next()?, next()?);
    Some((edge.bundle.upstreams().find(|origin| origin.destination().backend() == backend)?, target))
}

/// Tells the other location what came of its order, in the headers of the answer.
pub(crate) fn report(failure: Option<FetchError>, headers: &mut Headers) {
    let said = failure.map_or(FETCHED, |error| if error == FetchError::Timeout { TIMED_OUT } else { UNREACHABLE });
    headers.set(HEADER, said);
}

fn tag(edge: &Edge, text: &str) -> Option<String> {
    let secret = edge.secret(&edge.bundle.shield.as_ref()?.secret).ok()?;
    Some(to_base64(hmac(&secret, [CONTEXT, text].concat().as_bytes())))
}
