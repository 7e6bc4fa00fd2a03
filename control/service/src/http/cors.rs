//! CORS for the viewers' routes, for the pages that the policy's `[cors]` admits at the edge.

use axum::http::header::{
    ACCESS_CONTROL_ALLOW_CREDENTIALS, ACCESS_CONTROL_ALLOW_HEADERS, ACCESS_CONTROL_ALLOW_METHODS,
    ACCESS_CONTROL_ALLOW_ORIGIN, ACCESS_CONTROL_MAX_AGE, ACCESS_CONTROL_REQUEST_HEADERS, VARY,
};
use axum::http::{HeaderMap, HeaderValue, StatusCode};
use axum::response::IntoResponse;

use crate::state::Service;

/// It needs no token. Any header may be sent, since players add their own and a token's `cath` can name any.
pub async fn preflight(asked: HeaderMap) -> impl IntoResponse {
    let names = asked.get(ACCESS_CONTROL_REQUEST_HEADERS).cloned();
    let headers = HeaderMap::from_iter(names.map(|names| (ACCESS_CONTROL_ALLOW_HEADERS, names)));
    (StatusCode::NO_CONTENT, [(ACCESS_CONTROL_ALLOW_METHODS, "GET, POST"), (ACCESS_CONTROL_MAX_AGE, "7200")], headers)
}

/// Refusals get the headers too, so that a page can read the offers.
pub fn admit(service: &Service, origin: Option<HeaderValue>, headers: &mut HeaderMap) {
    let policy = service.policy();
    let allowed = &policy.bundle.cors.origins;
    headers.append(VARY, HeaderValue::from_static("Origin"));
    match origin.filter(|origin| origin != "*" && allowed.iter().any(|listed| origin == listed)) {
        Some(origin) => {
            headers.insert(ACCESS_CONTROL_ALLOW_ORIGIN, origin);
            headers.insert(ACCESS_CONTROL_ALLOW_CREDENTIALS, HeaderValue::from_static("true"));
        }
        None if allowed.iter().any(|listed| listed == "*") => {
            headers.insert(ACCESS_CONTROL_ALLOW_ORIGIN, HeaderValue::from_static("*"));
        }
        None => {}
    }
}
