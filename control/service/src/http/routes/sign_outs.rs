//! The back end's own revocations.

use axum::Json;
use axum::extract::State;
use schemars::JsonSchema;
use serde::Deserialize;

use crate::base::ApiResult;
use crate::http::callers::Backend;
use crate::http::extract::{JsonBody, Params};
use crate::http::route::Route;
use crate::revoking::{Changes, InForce, Listing, MOST_IN_A_BATCH, SignOut, is_sign_out};
use crate::state::Service;

pub(super) fn routes() -> Vec<Route> {
    vec![
        Route::post("/v1/sign-outs", "Sign a viewer out", sign_out).refuses(&[404]),
        Route::post("/v1/sign-outs/batch", "Sign out all of a list, or none", sign_out_batch).refuses(&[404]),
        Route::post("/v1/sign-outs/undo", "Take a sign-out back", undo_sign_out).refuses(&[403, 404]),
        Route::get("/v1/sign-outs", "List the sign-outs in force", list_sign_outs),
    ]
}

async fn sign_out(
    _: Backend,
    State(service): State<Service>,
    JsonBody(request): JsonBody<SignOut>,
) -> ApiResult<Json<Changes>> {
    service.blocking(move |service| Ok(Json(service.sign_out(&request)?.into()))).await
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct SignOutBatch {
    #[schemars(length(min = 1, max = MOST_IN_A_BATCH))]
    sign_outs: Vec<SignOut>,
}

async fn sign_out_batch(
    _: Backend,
    State(service): State<Service>,
    JsonBody(batch): JsonBody<SignOutBatch>,
) -> ApiResult<Json<Changes>> {
    service.blocking(move |service| Ok(Json(service.sign_out_all(&batch.sign_outs)?.into()))).await
}

async fn undo_sign_out(
    _: Backend,
    State(service): State<Service>,
    JsonBody(request): JsonBody<SignOut>,
) -> ApiResult<Json<Changes>> {
    service.blocking(move |service| Ok(Json(service.undo_sign_out(&request)?.into()))).await
}

async fn list_sign_outs(
    _: Backend,
    State(service): State<Service>,
    Params(listing): Params<Listing>,
) -> ApiResult<Json<InForce>> {
    service.blocking(move |service| service.in_force(&listing, is_sign_out).map(Json)).await
}
