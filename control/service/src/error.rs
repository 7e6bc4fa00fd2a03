//! Why a request was refused, as the JSON that its sender gets.

use axum::Json;
use axum::http::header::{RETRY_AFTER, WWW_AUTHENTICATE};
use axum::http::{HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use catgate_control::Error;
use serde_json::{Map, Value};

pub type ApiResult<T> = Result<T, ApiError>;

/// Sent as `{"error": code, "message": …}`, with any further members.
#[derive(Clone, Debug)]
pub struct ApiError {
    pub status: StatusCode,
    /// People script against it.
    pub code: String,
    /// For one of our own failures, only the operator sees it.
    pub message: String,
    members: Map<String, Value>,
}

/// Goes with a refusal's response, for the metrics and the operator's log.
#[derive(Clone)]
pub(crate) struct Refused {
    pub code: String,
    pub message: String,
}

impl ApiError {
    pub fn new(status: StatusCode, code: impl Into<String>, message: impl Into<String>) -> Self {
        Self { status, code: code.into(), message: message.into(), members: Map::new() }
    }

    pub fn bad_request(message: impl Into<String>) -> Self {
        Self::new(StatusCode::BAD_REQUEST, "bad_request", message)
    }

    pub fn forbidden(code: impl Into<String>, message: impl Into<String>) -> Self {
        Self::new(StatusCode::FORBIDDEN, code, message)
    }

    pub fn not_found(message: impl Into<String>) -> Self {
        Self::new(StatusCode::NOT_FOUND, "not_found", message)
    }

    /// Our own failure: 503, which is worth a retry.
    pub fn unavailable(cause: impl std::fmt::Display) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, "unavailable", cause.to_string())
    }

    /// Adds a member to the body. `retry_after`, in seconds, is sent as a header too.
    pub fn with(mut self, name: &str, value: impl Into<Value>) -> Self {
        self.members.insert(name.into(), value.into());
        self
    }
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
        response.extensions_mut().insert(Refused { code, message });
        response
    }
}

impl From<rusqlite::Error> for ApiError {
    fn from(cause: rusqlite::Error) -> Self {
        Self::unavailable(format!("the database failed: {cause}"))
    }
}

impl From<Error> for ApiError {
    fn from(error: Error) -> Self {
        Self::unavailable(error.to_line())
    }
}

/// For commands, which show the cause to the operator.
impl From<ApiError> for Error {
    fn from(error: ApiError) -> Self {
        Self::new(error.message)
    }
}
