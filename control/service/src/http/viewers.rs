//! The routes that take a viewer's token.

use std::collections::HashMap;

use axum::extract::FromRequestParts;
use axum::http::Method;
use axum::http::request::Parts;
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router};
use serde::Deserialize;
use uuid::Uuid;

use super::cors;
use super::extract::{Content, JsonBody, Names};
use crate::base::{ApiError, ApiResult};
use crate::content::{HLS_ROUTE, parse_kid};
use crate::licences::{Answer, Ask, DeviceKey, Form};
use crate::state::Service;
use crate::tokens::Viewer;

const MOST_KIDS: usize = 128;

/// Each route is also below `/cat/<token>`, which is where the edge puts a token in a playlist's URLs.
pub fn routes() -> Router<Service> {
    let routes = [
        ("/license/clearkey".into(), post(clear_key)),
        (format!("{HLS_ROUTE}{{kid}}"), get(hls_key)),
        ("/license/epoch".into(), post(epoch)),
        ("/license/wrapped".into(), post(wrapped)),
        ("/license/lease".into(), post(lease)),
        ("/license/lease/check-in".into(), post(check_in)),
    ];
    routes.into_iter().fold(Router::new(), |router, (path, handler)| {
        let handler = handler.options(cors::preflight);
        router.route(&path, handler.clone()).route(&format!("/{{carrier}}/{{token}}{path}"), handler)
    })
}

/// A viewer, with any token in the path.
struct Caller {
    viewer: Viewer,
    names: HashMap<String, String>,
    content: Content,
}

impl FromRequestParts<Service> for Caller {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, service: &Service) -> ApiResult<Self> {
        let Ok(mut viewer) = Viewer::from_request_parts(parts, service).await;
        let Names::<HashMap<String, String>>(names) = Names::from_request_parts(parts, service).await?;
        if let Some((carrier, token)) = names.get("carrier").zip(names.get("token")) {
            if !service.policy().bundle.carriers.path.contains(carrier) {
                return Err(ApiError::not_found("there is no such route"));
            }
            viewer = viewer.with_token(token);
        }
        let content = Content::from_request_parts(parts, service).await.map_err(ApiError::unavailable)?;
        Ok(Self { viewer, names, content })
    }
}

impl Caller {
    async fn ask(self, scheme: &'static str, ask: ApiResult<Ask>) -> ApiResult<Response> {
        let answer = self.content.0.blocking(move |content| content.license(scheme, &self.viewer, ask)).await?;
        Ok(match answer {
            Answer::Json(json) => Json(json).into_response(),
            Answer::Bytes(bytes) => bytes.into_response(),
        })
    }
}

type Body<T> = ApiResult<JsonBody<T>>;

/// Other members are ignored, as a later EME may add some.
#[derive(Deserialize)]
struct ClearKeyRequest {
    kids: Vec<String>,
    #[serde(rename = "type")]
    session_type: Option<String>,
}

async fn clear_key(caller: Caller, body: Body<ClearKeyRequest>) -> ApiResult<Response> {
    let ask = body.and_then(|JsonBody(request)| match request.session_type.as_deref() {
        None | Some("temporary") => Ok(Ask { kids: kids(&request.kids)?, form: Form::ClearKey }),
        // The browser would keep the key for ever.
        Some(_) => Err(ApiError::bad_request("`type` must be `temporary`; for offline play, use a lease")),
    });
    caller.ask("clearkey", ask).await
}

async fn hls_key(method: Method, caller: Caller) -> ApiResult<Response> {
    let (scheme, form) = if method == Method::HEAD { ("hls_head", Form::HlsHead) } else { ("hls", Form::Hls) };
    let ask = kids(caller.names.get("kid").cloned().as_slice()).map(|kids| Ask { kids, form });
    caller.ask(scheme, ask).await
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct EpochRequest {
    device_key: DeviceKey,
}

async fn epoch(caller: Caller, body: Body<EpochRequest>) -> ApiResult<Response> {
    caller
        .ask("epoch", body.map(|JsonBody(request)| Ask { kids: Vec::new(), form: Form::Epoch(request.device_key) }))
        .await
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct WrappedRequest {
    kids: Vec<String>,
    epoch: i64,
}

async fn wrapped(caller: Caller, body: Body<WrappedRequest>) -> ApiResult<Response> {
    let ask = |JsonBody(request): JsonBody<WrappedRequest>| {
        Ok(Ask { kids: kids(&request.kids)?, form: Form::Wrapped { epoch: request.epoch } })
    };
    caller.ask("wrapped", body.and_then(ask)).await
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct LeaseRequest {
    kids: Vec<String>,
    device_key: DeviceKey,
}

async fn lease(caller: Caller, body: Body<LeaseRequest>) -> ApiResult<Response> {
    let ask = |JsonBody(request): JsonBody<LeaseRequest>| {
        Ok(Ask { kids: kids(&request.kids)?, form: Form::Lease(request.device_key) })
    };
    caller.ask("lease", body.and_then(ask)).await
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct CheckIn {
    id: String,
    device_key: DeviceKey,
    played: u32,
}

async fn check_in(caller: Caller, body: Body<CheckIn>) -> ApiResult<Response> {
    let form = |JsonBody(CheckIn { id, device_key, played })| Form::CheckIn { lease: id, device: device_key, played };
    caller.ask("check_in", body.map(form).map(|form| Ask { kids: Vec::new(), form })).await
}

fn kids(texts: &[String]) -> ApiResult<Vec<Uuid>> {
    if !(1..=MOST_KIDS).contains(&texts.len()) {
        return Err(ApiError::bad_request(format!("`kids` takes 1 to {MOST_KIDS} key ids")));
    }
    let kids = texts.iter().map(|text| parse_kid(text)).collect::<Option<_>>();
    kids.ok_or_else(|| ApiError::bad_request("a key id is a UUID, or its 16 bytes in base64url"))
}
