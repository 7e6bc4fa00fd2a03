//! Handlers' arguments that are refused with our own JSON errors.

use std::sync::Arc;

use axum::body::Bytes;
use axum::extract::{FromRequest, FromRequestParts, Path, Query, Request};
use axum::http::request::Parts;
use catgate_control::input;
use serde::de::DeserializeOwned;

use crate::base::{ApiError, ApiResult};
use crate::licences::ContentKeys;

pub type Content = axum::Extension<Arc<ContentKeys>>;

/// A JSON object, whatever the `Content-Type` says.
pub struct JsonBody<T>(pub T);

impl<S: Send + Sync, T: DeserializeOwned> FromRequest<S> for JsonBody<T> {
    type Rejection = ApiError;

    async fn from_request(request: Request, state: &S) -> ApiResult<Self> {
        let unreadable = |cause: String| ApiError::bad_request(format!("cannot read the body: {cause}"));
        let bytes = Bytes::from_request(request, state).await.map_err(|cause| unreadable(cause.to_string()))?;
        let text = input::decode(&bytes).map_err(|error| unreadable(error.to_string()))?;
        // serde would fill a struct from a list, by position.
        if !text.trim_start().starts_with('{') {
            return Err(unreadable("expected a JSON object".into()));
        }
        serde_json::from_str(&text).map(Self).map_err(|cause| unreadable(cause.to_string()))
    }
}

/// The query string.
pub struct Params<T>(pub T);

impl<S: Sync, T: DeserializeOwned> FromRequestParts<S> for Params<T> {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> ApiResult<Self> {
        let query = Query::try_from_uri(&parts.uri).map_err(|cause| ApiError::bad_request(cause.body_text()))?;
        Ok(Self(query.0))
    }
}

/// The names in a path.
pub struct Names<T>(pub T);

impl<S: Send + Sync, T: DeserializeOwned + Send> FromRequestParts<S> for Names<T> {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> ApiResult<Self> {
        let path = Path::from_request_parts(parts, state).await;
        path.map(|Path(names)| Self(names)).map_err(|_| ApiError::bad_request("the path is not UTF-8"))
    }
}
