//! The routes that content keys add to the service.

mod cors;
mod manage;
mod viewers;

use std::sync::Arc;

use axum::Router;
use axum::extract::{FromRequestParts, Path};
use axum::http::request::Parts;
use axum::middleware::from_fn_with_state;
use catgate_service::{ApiError, ApiResult, Service};
use serde::de::DeserializeOwned;

use crate::ContentKeys;

type Content = axum::Extension<Arc<ContentKeys>>;

pub fn routes(content: Arc<ContentKeys>) -> Router<Service> {
    let viewers = viewers::routes().layer(from_fn_with_state(content.service.clone(), cors::around));
    viewers.merge(manage::routes()).layer(axum::Extension(content))
}

/// The names in a path, refused with the service's own JSON error.
struct Names<T>(T);

impl<S: Send + Sync, T: DeserializeOwned + Send> FromRequestParts<S> for Names<T> {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> ApiResult<Self> {
        let path = Path::from_request_parts(parts, state).await;
        path.map(|Path(names)| Self(names)).map_err(|_| ApiError::bad_request("the path is not UTF-8"))
    }
}

impl ContentKeys {
    /// Runs `work` off the async threads.
    async fn blocking<T: Send + 'static>(
        self: Arc<Self>,
        work: impl FnOnce(&Self) -> ApiResult<T> + Send + 'static,
    ) -> ApiResult<T> {
        self.service.clone().blocking(move |_| work(&self)).await
    }
}
