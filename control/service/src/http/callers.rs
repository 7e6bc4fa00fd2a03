//! Who sent a request, as a handler's argument.

use std::collections::HashMap;
use std::net::SocketAddr;

use axum::extract::FromRequestParts;
use axum::http::request::Parts;

use super::describe::{Caller, Describe, Signature};
use super::extract::{Content, Names};
use crate::base::{ApiError, ApiResult};
use crate::credentials::Role;
use crate::state::Service;
use crate::tokens::Viewer;

macro_rules! holder {
    ($(#[$doc:meta])* $role:ident) => {
        $(#[$doc])*
        pub struct $role(());

        impl FromRequestParts<Service> for $role {
            type Rejection = ApiError;

            async fn from_request_parts(parts: &mut Parts, service: &Service) -> ApiResult<Self> {
                service.check_credential(Role::$role, &parts.headers).map(Self)
            }
        }

        impl Describe for $role {
            fn describe(signature: &mut Signature) {
                signature.caller = Caller::Holder(Role::$role);
            }
        }
    };
}

holder!(
    /// As a handler's argument, it admits only the back end.
    Backend
);
holder!(
    /// As a handler's argument, it admits only the administrator.
    Admin
);

/// As a handler's argument, it admits only the packager. Not even the administrator's credential reads a key.
pub struct Packager(pub Content);

impl FromRequestParts<Service> for Packager {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, service: &Service) -> ApiResult<Self> {
        service.check_credential(Role::Packager, &parts.headers)?;
        Content::from_request_parts(parts, service).await.map(Self).map_err(ApiError::unavailable)
    }
}

impl Describe for Packager {
    fn describe(signature: &mut Signature) {
        (signature.caller, signature.needs_content_keys) = (Caller::Holder(Role::Packager), true);
    }
}

/// A viewer, with any token in the path. The token is yet to be judged.
pub struct Watcher {
    pub viewer: Viewer,
    pub names: HashMap<String, String>,
}

impl FromRequestParts<Service> for Watcher {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, service: &Service) -> ApiResult<Self> {
        let mut viewer = viewer_of(parts);
        let Names::<HashMap<String, String>>(names) = Names::from_request_parts(parts, service).await?;
        if let Some((carrier, token)) = names.get("carrier").zip(names.get("token")) {
            if !service.policy().bundle.carriers.path.contains(carrier) {
                return Err(ApiError::not_found("there is no such route"));
            }
            viewer = viewer.with_token(token);
        }
        Ok(Self { viewer, names })
    }
}

impl Describe for Watcher {
    fn describe(signature: &mut Signature) {
        signature.caller = Caller::Viewer;
    }
}

pub fn viewer_of(parts: &Parts) -> Viewer {
    Viewer {
        peer: parts.extensions.get::<SocketAddr>().map(SocketAddr::ip),
        headers: parts.headers.iter().map(|(name, value)| (name, value.as_bytes())).collect(),
        query: parts.uri.query().map(String::from),
    }
}
