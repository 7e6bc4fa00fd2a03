//! An error as a response.

use axum::Json;
use axum::http::header::{RETRY_AFTER, WWW_AUTHENTICATE};
use axum::http::{HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use schemars::JsonSchema;
use serde_json::Value;

use crate::base::ApiError;

/// Why a request was refused. Some errors have further members.
#[derive(JsonSchema)]
#[expect(dead_code, reason = "it is only a schema")]
pub struct Refusal {
    /// A code to script against.
    error: String,
    /// For people. Its words may change.
    message: String,
    /// The member or parameter at fault, such as `revocations[2].account`.
    member: Option<String>,
    /// Seconds, as in the header `Retry-After`.
    retry_after: Option<u32>,
}

/// Goes with a refusal's response, for the metrics and the operator's log.
#[derive(Clone)]
pub(crate) struct Refused {
    pub code: String,
    /// For a failure of our own.
    pub cause: Option<String>,
}

impl IntoResponse for ApiError {
    fn into_response(self) -> Response {
        let Self { status, code, message, mut members } = self;
        let retry_after = members.get("retry_after").and_then(Value::as_i64);
        let shown = if status.is_server_error() { "the service failed, and its log has the cause" } else { &message };
        members.extend([("error".into(), code.as_str().into()), ("message".into(), shown.into())]);

        let mut response = (status, Json(members)).into_response();
        response.headers_mut().extend(retry_after.map(|seconds| (RETRY_AFTER, HeaderValue::from(seconds))));
        if status == StatusCode::UNAUTHORIZED {
            response.headers_mut().insert(WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
        }
        response.extensions_mut().insert(Refused { code, cause: status.is_server_error().then_some(message) });
        response
    }
}
