//! Who sent a request, as a handler's argument.

use std::convert::Infallible;
use std::net::SocketAddr;

use axum::extract::FromRequestParts;
use axum::http::request::Parts;

use super::extract::Content;
use crate::base::{ApiError, ApiResult};
use crate::state::Service;
use crate::tokens::Viewer;

/// As a handler's argument, it admits only the back end.
pub struct Backend(());

/// As a handler's argument, it admits only the administrator.
pub struct Admin(());

impl FromRequestParts<Service> for Backend {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, service: &Service) -> ApiResult<Self> {
        service.0.backend.check(&parts.headers, "back-end").map(Self)
    }
}

impl FromRequestParts<Service> for Admin {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, service: &Service) -> ApiResult<Self> {
        service.0.admin.check(&parts.headers, "admin").map(Self)
    }
}

/// As a handler's argument, it admits only the packager. Not even the administrator's credential reads a key.
pub struct Packager(pub Content);

impl FromRequestParts<Service> for Packager {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, service: &Service) -> ApiResult<Self> {
        let content = Content::from_request_parts(parts, service).await.map_err(ApiError::unavailable)?;
        content.packager.check(&parts.headers, "packager").map(|()| Self(content))
    }
}

impl<S: Sync> FromRequestParts<S> for Viewer {
    type Rejection = Infallible;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Infallible> {
        Ok(Self {
            peer: parts.extensions.get::<SocketAddr>().map(SocketAddr::ip),
            headers: parts.headers.iter().map(|(name, value)| (name, value.as_bytes())).collect(),
            query: parts.uri.query().map(String::from),
        })
    }
}
