//! Answers in plain text.

use catgate_runtime::Body;
use http::{Response, StatusCode};
use http_body_util::{BodyExt, Full};

/// A response that says only its status.
pub(crate) fn plain(status: StatusCode) -> Response<Body> {
    let mut response = text(format!("{status}\n"));
    *response.status_mut() = status;
    response
}

pub(crate) fn text(body: String) -> Response<Body> {
    Response::new(Full::from(body).map_err(|never| match never {}).boxed_unsync())
}
