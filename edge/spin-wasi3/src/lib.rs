//! The edge as a WASI 0.3 component, which Spin gives many requests, and several at once. It only moves data between
//! WASI and the core.

mod deadline;
mod host;
mod transfer;
mod variables;

use catgate_core::serve;
use catgate_spin_shared::{Incoming, method_name};
use spin_sdk::wasip3;
use spin_sdk::wasip3::http::types::{ErrorCode, Method, Request, Response, Scheme};

use crate::host::Spin;

thread_local! {
    static HOST: &'static Spin = Box::leak(Box::default());
}

struct Handler;

wasip3::http::service::export!(Handler);

impl wasip3::exports::http::handler::Guest for Handler {
    async fn handle(incoming: Request) -> Result<Response, ErrorCode> {
        let request = Incoming {
            method: method_name!(incoming.get_method()),
            is_https: matches!(incoming.get_scheme(), Some(Scheme::Https)),
            authority: incoming.get_authority(),
            target: incoming.get_path_with_query(),
            headers: incoming.get_headers().copy_all().into_iter().collect(),
        };
        let (request, host) = (request.into_request(), HOST.with(|host| *host));
        let edge = host.load(request.now_ms).await;
        Ok(transfer::response(serve(edge.as_deref(), &request, host).await))
    }
}
