//! What every request goes through: the limit on rates, its body, its queue, and then the counts and the log.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::body::Body;
use axum::extract::{MatchedPath, Request, State};
use axum::http::header::{CACHE_CONTROL, CONNECTION, ORIGIN, X_CONTENT_TYPE_OPTIONS};
use axum::http::request::Parts;
use axum::http::{HeaderValue, Method, StatusCode};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use catgate_core::Inquiry;
use serde_json::json;

use super::callers::viewer_of;
use super::connections::Connection;
use super::cors;
use super::describe::Caller;
use super::front::Front;
use super::refusal::Refused;
use crate::base::{ApiError, ApiResult};
use crate::state::Service;

const MOST_BODY_BYTES: usize = 64 * 1024;
const BODY_TIMEOUT: Duration = Duration::from_secs(10);
const METHODS: [&str; 7] = ["GET", "HEAD", "POST", "PUT", "DELETE", "OPTIONS", "PATCH"];

/// What one listener knows of its routes, by pattern.
pub struct Served {
    pub front: Arc<Front>,
    pub routes: HashMap<String, Vec<Terms>>,
}

#[derive(Clone, Default)]
pub struct Terms {
    pub method: Method,
    pub caller: Caller,
    pub is_unlimited: bool,
}

/// Only the route's pattern is counted or logged, since a URL can hold a token.
pub async fn around(State(served): State<Arc<Served>>, request: Request, next: Next) -> Response {
    let (started, front, (parts, body)) = (Instant::now(), &served.front, request.into_parts());
    let matched = parts.extensions.get::<MatchedPath>().cloned();
    let route = matched.as_ref().map_or("none", MatchedPath::as_str);
    let on_path = served.routes.get(route).map_or(&[][..], Vec::as_slice);
    let terms =
        on_path.iter().find(|terms| terms.method == parts.method).or(on_path.first()).cloned().unwrap_or_default();
    let method = METHODS.into_iter().find(|known| parts.method == *known).unwrap_or("other");
    let origin = parts.headers.get(ORIGIN).cloned();
    let needs_client = front.rates.is_some() || front.listening.request_log.is_some();
    let client = needs_client.then(|| client_of(&front.service, &parts)).flatten();

    let answer = async {
        let body = whole(body).await?;
        check_rate(front, &terms, &parts, client)?;
        let _busy = parts.extensions.get::<Arc<Connection>>().map(Connection::busy);
        ApiResult::Ok(front.queue_of(terms.caller).around(next.run(Request::from_parts(parts, body))).await)
    };
    let mut response = answer.await.into_response();

    let headers = response.headers_mut();
    headers.entry(CACHE_CONTROL).or_insert(HeaderValue::from_static("no-store"));
    headers.insert(X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    if terms.caller == Caller::Viewer {
        cors::admit(&front.service, origin, headers);
    }
    if front.vitals.is_draining() {
        headers.insert(CONNECTION, HeaderValue::from_static("close"));
    }

    let (status, refused, took) = (response.status(), response.extensions().get::<Refused>(), started.elapsed());
    match refused {
        Some(Refused { cause: Some(cause), .. }) => front.vitals.note_failure(route, cause),
        None if method != "OPTIONS" => front.vitals.note_success(route),
        _ => {}
    }
    let error = refused.map(|refused| refused.code.as_str());
    front.metrics.count(route, status, error.unwrap_or_default(), took);
    if let Some(log) = &front.listening.request_log {
        let ts = format!("{:.3}", jiff::Timestamp::now());
        let (status, ms) = (status.as_u16(), took.as_micros() as f64 / 1000.0);
        let line = json!({
            "v": 1, "ts": ts, "client_ip": client, "method": method, "route": route, "status": status, "error": error,
            "ms": ms,
        });
        log(&line.to_string());
    }
    response
}

/// As a licence finds it. A request that went round a proxy is its peer's.
fn client_of(service: &Service, parts: &Parts) -> Option<IpAddr> {
    let request = service.request(&viewer_of(parts));
    Inquiry::new(&service.0.live.current().edge, &request).client_ip().or(request.peer)
}

/// A back end asks for all of its viewers from one address, so a good credential lifts the limit.
fn check_rate(front: &Front, terms: &Terms, parts: &Parts, client: Option<IpAddr>) -> ApiResult<()> {
    let Some((rates, client)) = front.rates.as_ref().zip(client) else { return Ok(()) };
    let is_trusted =
        matches!(terms.caller, Caller::Holder(role) if front.service.check_credential(role, &parts.headers).is_ok());
    // A page cannot read the refusal of a preflight, and its request is counted anyway.
    let is_preflight = terms.caller == Caller::Viewer && parts.method == Method::OPTIONS;
    if terms.is_unlimited || is_trusted || is_preflight {
        return Ok(());
    }
    rates.take(client, Instant::now()).map_err(|wait| {
        ApiError::new(StatusCode::TOO_MANY_REQUESTS, "rate_limited", "this address has sent too many requests")
            .with("retry_after", wait.as_micros().div_ceil(1_000_000) as u64)
    })
}

async fn whole(body: Body) -> ApiResult<Body> {
    match tokio::time::timeout(BODY_TIMEOUT, axum::body::to_bytes(body, MOST_BODY_BYTES)).await {
        Ok(Ok(bytes)) => Ok(Body::from(bytes)),
        Ok(Err(_)) => {
            let message = format!("the body must be whole, and at most {MOST_BODY_BYTES} bytes");
            Err(ApiError::new(StatusCode::PAYLOAD_TOO_LARGE, "too_large", message))
        }
        Err(_) => Err(ApiError::new(StatusCode::REQUEST_TIMEOUT, "timeout", "the body took too long to arrive")),
    }
}
