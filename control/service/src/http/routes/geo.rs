//! The service as a geo service. Its contract is in `docs/reference/territories.md`.

use std::net::IpAddr;

use axum::Json;
use axum::extract::State;
use axum::http::HeaderMap;
use axum::http::header::CACHE_CONTROL;
use schemars::JsonSchema;

use crate::base::schema::Address;
use crate::base::{ApiError, ApiResult};
use crate::credentials::{Credential, unauthorized};
use crate::http::describe::Like;
use crate::http::extract::Names;
use crate::http::route::Route;
use crate::state::Service;

pub(super) fn routes() -> Vec<Route> {
    let summary = "Locate an address, with the header of the policy's `[geo] auth` if it has one";
    vec![Route::get("/v1/geo/{address}", summary, locate).naming::<Address>("address").refuses(&[401, 503]).unlimited()]
}

/// What is unknown is left out.
#[derive(JsonSchema)]
#[expect(dead_code, reason = "it is only a schema")]
struct Location {
    country: Option<String>,
    regions: Option<Vec<String>>,
    asn: Option<u32>,
    registered_country: Option<String>,
    /// Any of `vpn`, `tor`, `hosting`, `proxy` and `relay`. Empty means known to be clean.
    network: Option<Vec<String>>,
    latitude: Option<f64>,
    longitude: Option<f64>,
}

async fn locate(
    State(service): State<Service>,
    headers: HeaderMap,
    address: ApiResult<Names<IpAddr>>,
) -> ApiResult<Like<Json<Location>>> {
    let loaded = service.0.live.current();
    if let Some(auth) = loaded.policy.bundle.geo.as_ref().and_then(|geo| geo.auth.as_ref()) {
        let pair = loaded.policy.secrets.get(&auth.secret).zip(headers.get(&auth.header));
        if !pair.is_some_and(|(secret, sent)| Credential::of(&secret).is(sent.as_bytes())) {
            return Err(unauthorized("expected the header of the policy's `[geo] auth`"));
        }
    }
    let Names(address) = address.map_err(|_| ApiError::bad_member("address", "expected an IP address"))?;
    let location = loaded.geo.as_ref().map(|geo| geo.locate(address.to_canonical())).transpose()?;
    Ok(Like::of(([(CACHE_CONTROL, "private")], Json(location.unwrap_or_default()))))
}
