//! The back end's routes for an account's streams and devices.

use axum::Json;
use axum::extract::State;
use axum::response::NoContent;
use schemars::JsonSchema;
use serde::Deserialize;

use crate::base::ApiResult;
use crate::base::schema::Id;
use crate::http::callers::Backend;
use crate::http::extract::{JsonBody, Names};
use crate::http::route::Route;
use crate::state::Service;
use crate::streams::{DeviceList, StreamList};
use crate::tokens::check_id;

pub(super) fn routes() -> Vec<Route> {
    let device = "/v1/accounts/{account}/devices/{device}";
    vec![
        Route::post("/v1/streams/stop", "Stop a stream, and free its slot", stop_stream).refuses(&[404]),
        Route::get("/v1/accounts/{account}/streams", "List the streams that hold a slot", list_streams),
        Route::get("/v1/accounts/{account}/devices", "List the devices that count towards the limit", list_devices),
        Route::delete(device, "Remove a device, and end its stream", remove_device).refuses(&[404]),
    ]
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct StopRequest {
    /// The account that is logged in, so that an app cannot stop a stranger's stream.
    #[schemars(with = "Id")]
    account: String,
    #[schemars(with = "Id")]
    session: String,
}

async fn stop_stream(
    _: Backend,
    State(service): State<Service>,
    JsonBody(StopRequest { account, session }): JsonBody<StopRequest>,
) -> ApiResult<NoContent> {
    check_id("account", &account)?;
    check_id("session", &session)?;
    service.blocking(move |service| service.stop_stream(&account, &session).map(|()| NoContent)).await
}

async fn list_streams(
    _: Backend,
    State(service): State<Service>,
    Names(account): Names<String>,
) -> ApiResult<Json<StreamList>> {
    check_id("account", &account)?;
    service.blocking(move |service| service.streams(&account).map(Json)).await
}

async fn list_devices(
    _: Backend,
    State(service): State<Service>,
    Names(account): Names<String>,
) -> ApiResult<Json<DeviceList>> {
    check_id("account", &account)?;
    service.blocking(move |service| service.devices(&account).map(Json)).await
}

async fn remove_device(
    _: Backend,
    State(service): State<Service>,
    Names((account, device)): Names<(String, String)>,
) -> ApiResult<NoContent> {
    check_id("account", &account)?;
    check_id("device", &device)?;
    service.blocking(move |service| service.remove_device(&account, &device).map(|()| NoContent)).await
}
