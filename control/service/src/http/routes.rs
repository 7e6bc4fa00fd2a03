//! The routes that need no content keys.

use std::net::IpAddr;
use std::sync::Arc;

use axum::extract::rejection::PathRejection;
use axum::extract::{Path, State};
use axum::http::HeaderMap;
use axum::http::header::{CACHE_CONTROL, CONTENT_TYPE};
use axum::response::IntoResponse;
use axum::routing::{get, post};
use axum::{Json, Router};
use catgate_control::time;
use catgate_core::text::quoted;
use serde::Deserialize;
use serde_json::{Value, json};

use super::callers::{Admin, Backend};
use super::extract::{JsonBody, Params};
use super::metrics::{self, Metrics};
use crate::base::{ApiError, ApiResult, lock};
use crate::content::Vault;
use crate::credentials::{Credential, unauthorized};
use crate::revocations::RevokeRequest;
use crate::state::Service;
use crate::{accounts, audit};

const MOST_RECORDS: u32 = 1000;

pub(super) fn all(vault: Option<Vault>, metrics: Arc<Metrics>) -> Router<Service> {
    let for_refresh = vault.clone();
    let mint = move |_: Backend, State(service): State<Service>, JsonBody(request)| async move {
        service.blocking(move |service| service.mint(&request, vault.as_ref()).map(Json)).await
    };
    let refresh = move |_: Backend, State(service): State<Service>, JsonBody(request)| async move {
        service.blocking(move |service| service.refresh(&request, for_refresh.as_ref()).map(Json)).await
    };
    let metrics = move |State(service): State<Service>| async move {
        service.blocking(move |service| Ok(([(CONTENT_TYPE, metrics::CONTENT_TYPE)], metrics.text(service)?))).await
    };
    Router::new()
        .route("/v1/tokens", post(mint))
        .route("/v1/tokens/refresh", post(refresh))
        .route("/v1/revocations", post(revoke))
        .route("/v1/keys/rotate", post(rotate))
        .route("/v1/owners/{id}", get(owner))
        .route("/v1/audit", get(records))
        .route("/v1/geo/{address}", get(locate))
        .route("/.well-known/jwks.json", get(jwks))
        .route("/health", get(health))
        .route("/metrics", get(metrics))
}

async fn revoke(
    _: Admin,
    State(service): State<Service>,
    JsonBody(request): JsonBody<RevokeRequest>,
) -> ApiResult<Json<Value>> {
    service.blocking(move |service| Ok(Json(json!({ "changes": service.revoke(&request)? })))).await
}

async fn rotate(_: Admin, State(service): State<Service>) -> ApiResult<Json<Value>> {
    service.blocking(|service| Ok(Json(json!({ "kid": service.rotate()? })))).await
}

async fn owner(
    _: Admin,
    State(service): State<Service>,
    id: Result<Path<String>, PathRejection>,
) -> ApiResult<Json<accounts::Owner>> {
    let Path(id) = id.map_err(|_| ApiError::bad_request("the id is not UTF-8"))?;
    let unknown = ApiError::not_found(format!("the service knows no {}", quoted(&id)));
    service
        .blocking(move |service| service.database().read(|db| accounts::owner(db, &id)))
        .await?
        .map(Json)
        .ok_or(unknown)
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Wanted {
    kind: Option<String>,
    account: Option<String>,
    session: Option<String>,
    title: Option<String>,
    since: Option<String>,
    until: Option<String>,
    after: Option<i64>,
    limit: Option<u32>,
}

async fn records(
    _: Admin,
    State(service): State<Service>,
    Params(wanted): Params<Wanted>,
) -> ApiResult<impl IntoResponse> {
    let Wanted { kind, account, session, title, since, until, after, limit } = wanted;
    let moment = |text: Option<String>| {
        text.as_deref().map(time::parse_time).transpose().map_err(|error| ApiError::bad_request(error.to_string()))
    };
    let limit = Some(limit.unwrap_or(MOST_RECORDS).min(MOST_RECORDS));
    let query =
        audit::Query { kind, account, session, title, since: moment(since)?, until: moment(until)?, after, limit };
    let search = move |service: &Service| {
        let mut records = Vec::new();
        let keep = |record| {
            records.push(record);
            Ok(())
        };
        service.database().read(|db| audit::search(db, &query, keep))?;
        // As text, so that each record keeps the bytes that were hashed.
        Ok(format!(r#"{{"records":[{}]}}"#, records.join(",")))
    };
    Ok(([(CONTENT_TYPE, "application/json")], service.blocking(search).await?))
}

/// The geo service's contract is in `docs/reference/territories.md`.
/// The edge sends the policy's `[geo] auth`, if it has one.
async fn locate(
    State(service): State<Service>,
    headers: HeaderMap,
    address: Result<Path<IpAddr>, PathRejection>,
) -> ApiResult<impl IntoResponse> {
    let loaded = service.0.live.current();
    if let Some(auth) = loaded.policy.bundle.geo.as_ref().and_then(|geo| geo.auth.as_ref()) {
        let pair = loaded.policy.secrets.get(&auth.secret).zip(headers.get(&auth.header));
        if !pair.is_some_and(|(secret, sent)| Credential::of(&secret).is(sent.as_bytes())) {
            return Err(unauthorized("expected the header of the policy's `[geo] auth`"));
        }
    }
    let Path(address) = address.map_err(|_| ApiError::bad_request("expected an IP address"))?;
    let location = loaded.geo.as_ref().map(|geo| geo.locate(address.to_canonical())).transpose()?;
    Ok(([(CACHE_CONTROL, "private")], Json(location.unwrap_or_default())))
}

async fn jwks(State(service): State<Service>) -> ApiResult<impl IntoResponse> {
    Ok(([(CACHE_CONTROL, "max-age=30")], Json(service.blocking(|service| Ok(service.jwks())).await?)))
}

/// 503 if it could not mint. A fault in its upkeep is only reported, since taking it out of service would mend nothing.
async fn health(State(service): State<Service>) -> ApiResult<Json<Value>> {
    let check = |service: &Service| {
        let head = service.database().read(|db| db.audit_head())?;
        service.key_age().ok_or_else(|| ApiError::unavailable("no key can sign"))?;
        drop(service.revocations()?);
        let faults: Vec<_> = lock(&service.0.faults).keys().copied().collect();
        let status = if faults.is_empty() { "ok" } else { "degraded" };
        Ok(Json(json!({ "status": status, "faults": faults, "audit_head": head.to_string() })))
    };
    service.blocking(check).await
}
