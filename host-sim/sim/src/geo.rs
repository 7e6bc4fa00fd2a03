//! The simulator's geo service.

use std::net::IpAddr;

pub(crate) use catgate_control::geo::Geo;
use catgate_control::geo::fill;
use catgate_core::location::Location;
use catgate_runtime::Body;
use http::header::CACHE_CONTROL;
use http::{HeaderValue, Response, StatusCode};

use crate::reply::{plain, text};

/// Follows the contract of a real service. The answer is never cached, so that a change shows at once.
pub(crate) fn answer(geo: Option<&Geo>, address: IpAddr, forced: &Location) -> Response<Body> {
    let Ok(found) = geo.map(|geo| geo.locate(address)).transpose() else {
        return plain(StatusCode::INTERNAL_SERVER_ERROR);
    };
    let mut response = text(serde_json::json!(fill(forced.clone(), found.unwrap_or_default())).to_string());
    response.headers_mut().insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
    response
}
