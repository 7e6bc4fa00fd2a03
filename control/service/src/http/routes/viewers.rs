//! The routes that take a viewer's token.

use axum::Json;
use axum::http::Method;
use schemars::JsonSchema;
use serde::Deserialize;
use uuid::Uuid;

use super::licences::{ClearKeys, EpochKey, HlsKey, LeaseTerms, SealedLease, WrappedKeys};
use crate::base::schema::{KeyId, PublicKey, Text};
use crate::base::{ApiError, ApiResult};
use crate::content::parse_kid;
use crate::http::callers::Watcher;
use crate::http::describe::Like;
use crate::http::extract::{Content, JsonBody};
use crate::http::route::Route;
use crate::licences::{Answer, Ask, DeviceKey, Form};

const MOST_KIDS: usize = 128;

pub(super) fn routes() -> Vec<Route> {
    let routes = [
        Route::post("/license/clearkey", "Get content keys for EME's ClearKey", clear_key),
        Route::get("/license/hls/{kid}", "Get a content key for HLS", hls_key).naming::<KeyId>("kid"),
        Route::post("/license/epoch", "Get the epoch's key, sealed to a device", epoch),
        Route::post("/license/wrapped", "Get content keys, sealed under an epoch's key", wrapped),
        Route::post("/license/lease", "Get an offline lease, sealed to a device", lease),
        Route::post("/license/lease/check-in", "Report a lease's plays, and learn whether it holds", check_in),
    ];
    routes.map(|route| route.refuses(&[403, 404])).into()
}

async fn answer<T>(
    watcher: Watcher,
    content: Content,
    scheme: &'static str,
    ask: ApiResult<Ask>,
) -> ApiResult<Like<T>> {
    Ok(match content.0.blocking(move |content| content.license(scheme, &watcher.viewer, ask)).await? {
        Answer::Json(json) => Like::of(Json(json)),
        Answer::Bytes(bytes) => Like::of(bytes),
    })
}

type Body<T> = ApiResult<JsonBody<T>>;

/// Other members are ignored, as a later EME may add some.
#[derive(Deserialize, JsonSchema)]
struct ClearKeyRequest {
    #[schemars(with = "Vec<KeyId>", length(min = 1, max = MOST_KIDS))]
    kids: Vec<String>,
    #[serde(rename = "type")]
    #[schemars(extend("enum" = ["temporary", null]))]
    session_type: Option<String>,
}

async fn clear_key(
    watcher: Watcher,
    content: Content,
    body: Body<ClearKeyRequest>,
) -> ApiResult<Like<Json<ClearKeys>>> {
    let ask = body.and_then(|JsonBody(request)| match request.session_type.as_deref() {
        None | Some("temporary") => Ok(Ask { kids: kids(&request.kids)?, form: Form::ClearKey }),
        // The browser would keep the key for ever.
        Some(_) => Err(ApiError::bad_member("type", "it must be `temporary`; for offline play, use a lease")),
    });
    answer(watcher, content, "clearkey", ask).await
}

async fn hls_key(method: Method, watcher: Watcher, content: Content) -> ApiResult<Like<HlsKey>> {
    let (scheme, form) = if method == Method::HEAD { ("hls_head", Form::HlsHead) } else { ("hls", Form::Hls) };
    let ask = kids(watcher.names.get("kid").cloned().as_slice()).map(|kids| Ask { kids, form });
    answer(watcher, content, scheme, ask).await
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct EpochRequest {
    #[schemars(with = "PublicKey")]
    device_key: DeviceKey,
}

async fn epoch(watcher: Watcher, content: Content, body: Body<EpochRequest>) -> ApiResult<Like<Json<EpochKey>>> {
    answer(
        watcher,
        content,
        "epoch",
        body.map(|JsonBody(request)| Ask { kids: Vec::new(), form: Form::Epoch(request.device_key) }),
    )
    .await
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct WrappedRequest {
    #[schemars(with = "Vec<KeyId>", length(min = 1, max = MOST_KIDS))]
    kids: Vec<String>,
    epoch: i64,
}

async fn wrapped(watcher: Watcher, content: Content, body: Body<WrappedRequest>) -> ApiResult<Like<Json<WrappedKeys>>> {
    let ask = |JsonBody(request): JsonBody<WrappedRequest>| {
        Ok(Ask { kids: kids(&request.kids)?, form: Form::Wrapped { epoch: request.epoch } })
    };
    answer(watcher, content, "wrapped", body.and_then(ask)).await
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct LeaseRequest {
    #[schemars(with = "Vec<KeyId>", length(min = 1, max = MOST_KIDS))]
    kids: Vec<String>,
    #[schemars(with = "PublicKey")]
    device_key: DeviceKey,
}

async fn lease(watcher: Watcher, content: Content, body: Body<LeaseRequest>) -> ApiResult<Like<Json<SealedLease>>> {
    let ask = |JsonBody(request): JsonBody<LeaseRequest>| {
        Ok(Ask { kids: kids(&request.kids)?, form: Form::Lease(request.device_key) })
    };
    answer(watcher, content, "lease", body.and_then(ask)).await
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct CheckIn {
    #[schemars(with = "Text")]
    id: String,
    #[schemars(with = "PublicKey")]
    device_key: DeviceKey,
    played: u32,
}

async fn check_in(watcher: Watcher, content: Content, body: Body<CheckIn>) -> ApiResult<Like<Json<LeaseTerms>>> {
    let form = |JsonBody(CheckIn { id, device_key, played })| Form::CheckIn { lease: id, device: device_key, played };
    answer(watcher, content, "check_in", body.map(form).map(|form| Ask { kids: Vec::new(), form })).await
}

fn kids(texts: &[String]) -> ApiResult<Vec<Uuid>> {
    if !(1..=MOST_KIDS).contains(&texts.len()) {
        return Err(ApiError::bad_member("kids", format!("it takes 1 to {MOST_KIDS} key ids")));
    }
    let kids = texts.iter().map(|text| parse_kid(text)).collect::<Option<_>>();
    kids.ok_or_else(|| ApiError::bad_member("kids", "a key id is a UUID, or its 16 bytes in base64url"))
}
