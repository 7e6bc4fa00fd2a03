//! Revoking, for the administrator.

use axum::Json;
use axum::extract::State;
use schemars::JsonSchema;
use serde::Deserialize;

use crate::base::ApiResult;
use crate::http::callers::Admin;
use crate::http::extract::{JsonBody, Params};
use crate::http::route::Route;
use crate::revocations::RevokeRequest;
use crate::revoking::{Changes, InForce, Listing, MOST_IN_A_BATCH, UndoRequest};
use crate::state::Service;

pub(super) fn routes() -> Vec<Route> {
    vec![
        Route::post("/v1/revocations", "Revoke", revoke).refuses(&[404]),
        Route::post("/v1/revocations/batch", "Revoke all of a list, or none", revoke_batch).refuses(&[404]),
        Route::post("/v1/revocations/undo", "Take a revocation back", undo_revocation).refuses(&[404]),
        Route::get("/v1/revocations", "List the revocations in force", list_revocations),
    ]
}

async fn revoke(
    _: Admin,
    State(service): State<Service>,
    JsonBody(request): JsonBody<RevokeRequest>,
) -> ApiResult<Json<Changes>> {
    service.blocking(move |service| Ok(Json(service.revoke(&request)?.into()))).await
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct RevokeBatch {
    #[schemars(length(min = 1, max = MOST_IN_A_BATCH))]
    revocations: Vec<RevokeRequest>,
}

async fn revoke_batch(
    _: Admin,
    State(service): State<Service>,
    JsonBody(batch): JsonBody<RevokeBatch>,
) -> ApiResult<Json<Changes>> {
    service.blocking(move |service| Ok(Json(service.revoke_all(&batch.revocations)?.into()))).await
}

async fn undo_revocation(
    _: Admin,
    State(service): State<Service>,
    JsonBody(request): JsonBody<UndoRequest>,
) -> ApiResult<Json<Changes>> {
    service.blocking(move |service| Ok(Json(service.undo(&request)?.into()))).await
}

async fn list_revocations(
    _: Admin,
    State(service): State<Service>,
    Params(listing): Params<Listing>,
) -> ApiResult<Json<InForce>> {
    service.blocking(move |service| service.in_force(&listing, |_| true).map(Json)).await
}
