//! Putting one listener's routes together.

use std::collections::HashMap;
use std::sync::Arc;

use axum::http::StatusCode;
use axum::middleware::from_fn_with_state;
use axum::routing::options;
use axum::{Extension, Router};

use super::around::{Served, Terms, around};
use super::describe::Caller;
use super::front::Front;
use super::openapi::Document;
use super::route::Side;
use super::{cors, routes};
use crate::base::ApiError;
use crate::licences::ContentKeys;

pub fn router(front: &Arc<Front>, content: Option<&Arc<ContentKeys>>, side: Side) -> Router {
    let mut routes = routes::all();
    routes.retain(|route| content.is_some() || !route.signature.needs_content_keys);
    routes.retain(|route| route.side == side || [route.side, side].contains(&Side::Both));
    let document = Arc::new(Document::of(&routes));

    let (mut router, mut served) = (Router::new(), HashMap::<_, Vec<_>>::new());
    for route in routes {
        let caller = route.signature.caller;
        // The edge puts a token in a playlist's URLs below `/cat/<token>`.
        let twin = (caller == Caller::Viewer).then(|| format!("/{{carrier}}/{{token}}{}", route.path));
        for path in twin.into_iter().chain([route.path.into()]) {
            router = router.route(&path, route.handler.clone());
            if caller == Caller::Viewer && !served.contains_key(&path) {
                router = router.route(&path, options(cors::preflight));
            }
            let terms = Terms { method: route.method.clone(), caller, is_unlimited: route.is_unlimited };
            served.entry(path).or_default().push(terms);
        }
    }
    if let Some(content) = content {
        router = router.layer(Extension(Arc::clone(content)));
    }
    router
        .layer((Extension(Arc::clone(front)), Extension(document)))
        .fallback(async || ApiError::not_found("there is no such route"))
        .method_not_allowed_fallback(async || {
            ApiError::new(StatusCode::METHOD_NOT_ALLOWED, "method_not_allowed", "the route does not take this method")
        })
        .layer(from_fn_with_state(Arc::new(Served { front: Arc::clone(front), routes: served }), around))
        .with_state(front.service.clone())
}
