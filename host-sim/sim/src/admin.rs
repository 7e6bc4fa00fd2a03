//! The listener through which `catgate publish` fills the simulator's store. Only that command speaks its protocol.

use std::path::Path;
use std::sync::Arc;

use axum::extract::{DefaultBodyLimit, Request, State};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::{IntoResponse, Response};
use axum::routing::post;
use axum::{Json, Router};
use catgate_control::files::{self, Access};
use catgate_control::{Error, Result, input, random};
use catgate_core::text::to_base64;
use http::StatusCode;
use http::header::{AUTHORIZATION, WWW_AUTHENTICATE};
use serde::Deserialize;
use serde_json::{Value, json};
use subtle::ConstantTimeEq;

use crate::lock::lock;
use crate::shared::Shared;

const BODY_BYTES: usize = 1 << 30;
const SHORTEST_TOKEN: usize = 16;

/// The token in a file, which is made if it is not there.
pub(crate) fn token(path: &Path) -> Result<String> {
    if !path.exists() {
        files::private_folder(files::folder_of(path))?;
        files::create(path, to_base64(random::<32>()?) + "\n", Access::OwnerOnly)?;
    }
    let token = input::read_text(path)?.trim().to_owned();
    if token.len() < SHORTEST_TOKEN {
        let cause = format!("a token needs at least {SHORTEST_TOKEN} characters");
        return Err(Error::file("use", path, cause).help("delete it, and the simulator makes a new one"));
    }
    Ok(token)
}

pub(crate) fn routes(shared: Arc<Shared>, token: &str) -> Router {
    Router::new()
        .route("/read", post(read))
        .route("/write", post(write))
        .layer(DefaultBodyLimit::max(BODY_BYTES))
        .layer(from_fn_with_state(Arc::from(format!("Bearer {token}")), authenticate))
        .with_state(shared)
}

async fn authenticate(State(expected): State<Arc<str>>, request: Request, next: Next) -> Response {
    match request.headers().get(AUTHORIZATION) {
        Some(given) if given.as_bytes().ct_eq(expected.as_bytes()).into() => next.run(request).await,
        _ => (StatusCode::UNAUTHORIZED, [(WWW_AUTHENTICATE, "Bearer realm=\"admin\"")]).into_response(),
    }
}

/// Secrets are not entries, so they never come back.
async fn read(State(shared): State<Arc<Shared>>, Json(keys): Json<Vec<String>>) -> Json<Value> {
    let (generation, deployment) = lock(&shared.live).stored();
    let values: Vec<_> = keys.iter().map(|key| deployment.as_published(key)).collect();
    Json(json!({ "generation": generation, "values": values }))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Write {
    generation: u64,
    entries: Vec<(String, String)>,
    secrets: Option<String>,
}

/// All or nothing, and only if nothing was written since `generation`.
async fn write(State(shared): State<Arc<Shared>>, Json(write): Json<Write>) -> StatusCode {
    let is_swapped =
        lock(&shared.live).swap(write.generation, |deployment| deployment.publish(write.entries, write.secrets));
    shared.weather.follow(&lock(&shared.live).stored().1);
    if is_swapped { StatusCode::OK } else { StatusCode::PRECONDITION_FAILED }
}
