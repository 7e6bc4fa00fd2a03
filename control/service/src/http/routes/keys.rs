//! The signing keys.

use std::sync::Arc;

use axum::extract::State;
use axum::http::header::CACHE_CONTROL;
use axum::{Extension, Json};
use schemars::JsonSchema;
use serde::Serialize;
use serde_json::{Map, Value};

use crate::base::ApiResult;
use crate::http::callers::Admin;
use crate::http::describe::Like;
use crate::http::front::Front;
use crate::http::route::Route;
use crate::state::Service;

pub(super) fn routes() -> Vec<Route> {
    vec![
        Route::post("/v1/keys/rotate", "Rotate the signing key now", rotate_key).refuses(&[409]),
        Route::get("/.well-known/jwks.json", "The public keys, with the standby", jwks).unlimited(),
    ]
}

#[derive(Serialize, JsonSchema)]
struct Rotated {
    /// The key that now signs.
    kid: String,
}

async fn rotate_key(_: Admin, State(service): State<Service>) -> ApiResult<Json<Rotated>> {
    service.blocking(|service| Ok(Json(Rotated { kid: service.rotate()? }))).await
}

/// As in RFC 7517.
#[derive(JsonSchema)]
#[expect(dead_code, reason = "it is only a schema")]
struct KeySet {
    keys: Vec<Map<String, Value>>,
}

async fn jwks(Extension(front): Extension<Arc<Front>>) -> Like<Json<KeySet>> {
    Like::of(([(CACHE_CONTROL, "max-age=30")], Json(front.vitals.jwks().await)))
}
