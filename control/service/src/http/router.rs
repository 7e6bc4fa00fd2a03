//! Putting the routes together, and what they all share.

use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::Router;
use axum::body::Body;
use axum::extract::{MatchedPath, Request, State};
use axum::http::header::{CACHE_CONTROL, X_CONTENT_TYPE_OPTIONS};
use axum::http::{HeaderValue, StatusCode};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::{IntoResponse, Response};

use super::metrics::Metrics;
use super::refusal::Refused;
use super::{cors, manage, routes, viewers};
use crate::base::{ApiError, ApiResult};
use crate::licences::ContentKeys;
use crate::state::Service;

const MOST_BODY_BYTES: usize = 64 * 1024;
const BODY_TIMEOUT: Duration = Duration::from_secs(10);

pub(super) fn router(service: &Service, content: Option<Arc<ContentKeys>>) -> Router {
    let metrics = Arc::new(Metrics::new());
    let content_routes = |content: Arc<ContentKeys>| {
        let viewers = viewers::routes().layer(from_fn_with_state(service.clone(), cors::around));
        viewers.merge(manage::routes()).layer(axum::Extension(content))
    };
    routes::all(content.as_ref().map(|content| content.vault.clone()), Arc::clone(&metrics))
        .merge(content.map(content_routes).unwrap_or_default())
        .fallback(async || ApiError::not_found("there is no such route"))
        .method_not_allowed_fallback(async || {
            ApiError::new(StatusCode::METHOD_NOT_ALLOWED, "method_not_allowed", "the route does not take this method")
        })
        .layer(from_fn_with_state((service.clone(), metrics), around))
        .with_state(service.clone())
}

/// What every route shares. Only the route's pattern is counted or logged, since a URL can hold a token.
async fn around(State((service, metrics)): State<(Service, Arc<Metrics>)>, request: Request, next: Next) -> Response {
    let (started, matched) = (Instant::now(), request.extensions().get::<MatchedPath>().cloned());
    let route = matched.as_ref().map_or("none", MatchedPath::as_str);
    let mut response = match with_whole_body(request).await {
        Ok(request) => next.run(request).await,
        Err(error) => error.into_response(),
    };
    response.headers_mut().entry(CACHE_CONTROL).or_insert(HeaderValue::from_static("no-store"));
    response.headers_mut().insert(X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));

    let refused = response.extensions().get::<Refused>();
    if let Some(refused) = refused.filter(|_| response.status().is_server_error()) {
        service.notice(&format!("{route} failed: {}", refused.message));
    }
    metrics.count(route, response.status(), refused.map_or("", |refused| &refused.code), started.elapsed());
    response
}

async fn with_whole_body(request: Request) -> ApiResult<Request> {
    let (parts, body) = request.into_parts();
    match tokio::time::timeout(BODY_TIMEOUT, axum::body::to_bytes(body, MOST_BODY_BYTES)).await {
        Ok(Ok(bytes)) => Ok(Request::from_parts(parts, Body::from(bytes))),
        Ok(Err(_)) => {
            let message = format!("the body must be whole, and at most {MOST_BODY_BYTES} bytes");
            Err(ApiError::new(StatusCode::PAYLOAD_TOO_LARGE, "too_large", message))
        }
        Err(_) => Err(ApiError::new(StatusCode::REQUEST_TIMEOUT, "timeout", "the body took too long to arrive")),
    }
}
