//! The edge as a WASI 0.2 component, of which Spin makes one for each request. It only moves data between WASI and the core.

#![expect(unsafe_code, reason = "the macros that generate WASI exports write it")]

mod bindings;
mod decide;
mod host;
mod transfer;

use catgate_core::{block_on, serve};
use catgate_spin_shared::{Incoming, method_name};
use wasi::http::types::{IncomingRequest, Method, ResponseOutparam, Scheme};

use crate::host::Spin;

struct Handler;

wasi::http::proxy::export!(Handler);

impl wasi::exports::http::incoming_handler::Guest for Handler {
    fn handle(incoming: IncomingRequest, response_out: ResponseOutparam) {
        let request = Incoming {
            method: method_name!(incoming.method()),
            is_https: matches!(incoming.scheme(), Some(Scheme::Https)),
            authority: incoming.authority(),
            target: incoming.path_with_query(),
            headers: incoming.headers().entries().into_iter().collect(),
        };
        let host = Spin::new();
        let response = block_on(serve(host.load().as_ref(), &request.into_request(), &host));
        transfer::respond(response, response_out);
    }
}
