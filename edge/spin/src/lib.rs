//! The edge as a Spin component. It only moves data between WASI and the core.

#![expect(unsafe_code, reason = "the macros that generate WASI exports write it")]

mod decide;
mod host;
mod transfer;

use catgate_core::{Request, block_on, serve};
use spin_sdk::http::{IncomingRequest, Method, ResponseOutparam, Scheme};

use crate::host::Spin;

#[spin_sdk::http_component]
async fn handle(incoming: IncomingRequest, response_out: ResponseOutparam) {
    let host = Spin::new();
    let response = block_on(serve(host.load().as_ref(), &read_request(&incoming), &host));
    transfer::respond(response, response_out);
}

fn read_request(incoming: &IncomingRequest) -> Request {
    let headers: catgate_core::Headers = incoming.headers().entries().into_iter().collect();
    // Spin appends its own line after any that the client sent.
    let peer = (headers.lines("spin-client-addr").next_back())
        .and_then(|line| std::str::from_utf8(line).ok()?.parse::<std::net::SocketAddr>().ok())
        .map(|socket| socket.ip())
        .filter(|address| !address.is_unspecified());
    // Spin reports `http` even where it ends TLS itself. Its own line, again the last, has the truth.
    let is_secure = headers.lines("spin-full-url").next_back().is_some_and(|url| url.starts_with(b"https://"));
    let scheme = if is_secure || matches!(incoming.scheme(), Some(Scheme::Https)) { "https" } else { "http" };
    // The host may take the authority from the `Host` header unchecked, and it must not spill into the path.
    let authority = incoming.authority().unwrap_or_default().replace(['/', '?', '#'], " ");
    let url = format!("{scheme}://{authority}{}", incoming.path_with_query().unwrap_or_default());
    let method = match incoming.method() {
        Method::Other(name) => name,
        standard => standard.to_string(),
    };
    host::request(method, url, headers, peer)
}
