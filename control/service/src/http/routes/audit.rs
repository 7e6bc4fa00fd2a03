//! What the service knows about accounts, for the administrator.

use axum::Json;
use axum::extract::State;
use axum::http::header::CONTENT_TYPE;
use catgate_control::time;
use catgate_core::text::quoted;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Map, Value};

use crate::base::schema::{Id, Text, Time};
use crate::base::{ApiError, ApiResult};
use crate::erasure::Erasure;
use crate::http::callers::Admin;
use crate::http::describe::Like;
use crate::http::extract::{JsonBody, Names, Params};
use crate::http::route::Route;
use crate::state::Service;
use crate::{accounts, audit};

const MOST_RECORDS: u32 = 1000;

pub(super) fn routes() -> Vec<Route> {
    vec![
        Route::get("/v1/owners/{id}", "Find the account behind a playback session or a pseudonym", find_owner)
            .refuses(&[404]),
        Route::get("/v1/audit", "Read the audit trail", list_records),
        Route::post("/v1/erasures", "Erase an account for good", erase_account).refuses(&[404]),
    ]
}

async fn find_owner(
    _: Admin,
    State(service): State<Service>,
    Names(id): Names<String>,
) -> ApiResult<Json<accounts::Owner>> {
    let unknown = ApiError::not_found(format!("the service knows no {}", quoted(&id)));
    service
        .blocking(move |service| service.database().read(|db| accounts::owner(db, &id)))
        .await?
        .map(Json)
        .ok_or(unknown)
}

/// The account travels in the body, so that no proxy logs it.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct EraseRequest {
    /// The real id, as the back end gives it.
    #[schemars(with = "Id")]
    account: String,
}

async fn erase_account(
    _: Admin,
    State(service): State<Service>,
    JsonBody(request): JsonBody<EraseRequest>,
) -> ApiResult<Json<Erasure>> {
    service.blocking(move |service| service.erase(&request.account).map(Json)).await
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Wanted {
    #[schemars(with = "Option<Text>")]
    kind: Option<String>,
    #[schemars(with = "Option<Text>")]
    account: Option<String>,
    #[schemars(with = "Option<Text>")]
    session: Option<String>,
    #[schemars(with = "Option<Text>")]
    title: Option<String>,
    #[schemars(with = "Option<Time>")]
    since: Option<String>,
    #[schemars(with = "Option<Time>")]
    until: Option<String>,
    /// Only records past this `seq`.
    after: Option<i64>,
    /// An answer has 1,000 records at most.
    limit: Option<u32>,
}

#[derive(JsonSchema)]
#[expect(dead_code, reason = "it is only a schema")]
struct Records {
    /// Oldest first. Each has `v`, `seq`, `ts`, `kind`, `prev` and `hash`, and further members by its kind.
    records: Vec<Map<String, Value>>,
    /// The records up to this `seq` have left for files, which only `catgate audit` reads.
    archived_through: i64,
}

async fn list_records(
    _: Admin,
    State(service): State<Service>,
    Params(wanted): Params<Wanted>,
) -> ApiResult<Like<Json<Records>>> {
    let Wanted { kind, account, session, title, since, until, after, limit } = wanted;
    let moment = |member: &str, text: Option<String>| {
        text.as_deref().map(time::parse_time).transpose().map_err(|error| ApiError::bad_member(member, error))
    };
    let (since, until) = (moment("since", since)?, moment("until", until)?);
    let limit = Some(limit.unwrap_or(MOST_RECORDS).min(MOST_RECORDS));
    let query = audit::Query { kind, account, session, title, since, until, after, limit, through: None };
    let search = move |service: &Service| {
        let mut records = Vec::new();
        let keep = |record| {
            records.push(record);
            Ok(())
        };
        let archived = audit::query(service.database(), None, &query, keep)?;
        // As text, so that each record keeps the bytes that were hashed.
        Ok(format!(r#"{{"records":[{}],"archived_through":{archived}}}"#, records.join(",")))
    };
    Ok(Like::of(([(CONTENT_TYPE, "application/json")], service.blocking(search).await?)))
}
