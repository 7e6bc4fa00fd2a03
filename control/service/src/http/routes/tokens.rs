//! Minting and refreshing, for the back end.

use axum::Json;
use axum::extract::State;

use crate::base::ApiResult;
use crate::http::callers::Backend;
use crate::http::extract::{JsonBody, MaybeVault};
use crate::http::route::Route;
use crate::state::Service;
use crate::tokens::{Issued, MintRequest, RefreshRequest};

pub(super) fn routes() -> Vec<Route> {
    vec![
        Route::post("/v1/tokens", "Mint a token", mint).refuses(&[403, 404, 409]),
        Route::post("/v1/tokens/refresh", "Follow a token with another", refresh).refuses(&[403, 409]),
    ]
}

async fn mint(
    _: Backend,
    State(service): State<Service>,
    MaybeVault(vault): MaybeVault,
    JsonBody(request): JsonBody<MintRequest>,
) -> ApiResult<Json<Issued>> {
    service.blocking(move |service| service.mint(&request, vault.as_ref()).map(Json)).await
}

async fn refresh(
    _: Backend,
    State(service): State<Service>,
    MaybeVault(vault): MaybeVault,
    JsonBody(request): JsonBody<RefreshRequest>,
) -> ApiResult<Json<Issued>> {
    service.blocking(move |service| service.refresh(&request, vault.as_ref()).map(Json)).await
}
