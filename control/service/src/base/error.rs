//! Why a request was refused, as the JSON that its sender gets.

use axum::http::StatusCode;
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
    pub(crate) members: Map<String, Value>,
}

impl ApiError {
    pub fn new(status: StatusCode, code: impl Into<String>, message: impl Into<String>) -> Self {
        Self { status, code: code.into(), message: message.into(), members: Map::new() }
    }

    pub fn bad_request(message: impl Into<String>) -> Self {
        Self::new(StatusCode::BAD_REQUEST, "bad_request", message)
    }

    /// A 400 about one member of the body, or one parameter.
    pub fn bad_member(member: &str, fault: impl std::fmt::Display) -> Self {
        Self::bad_request(format!("`{member}`: {fault}")).with("member", member)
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

    /// The same refusal, of a request that was found at `place` in a larger one.
    pub(crate) fn within(mut self, place: &str) -> Self {
        let member = self.members.get("member").and_then(Value::as_str);
        let member = member.map_or_else(|| place.into(), |member| format!("{place}.{member}"));
        self.message = format!("`{place}`: {}", self.message);
        self.with("member", member)
    }

    /// Those that [`Self::with`] added.
    pub fn members(&self) -> &Map<String, Value> {
        &self.members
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
