//! The HTTP listener in front of the component.

use std::convert::Infallible;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use catgate_runtime::{Body, Fault, HttpError};
use http::{Request, Response, StatusCode};
use http_body_util::BodyExt;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::net::TcpListener;

use crate::reply::plain;
use crate::shared::Shared;

pub(crate) async fn accept(listener: TcpListener, shared: Arc<Shared>) {
    loop {
        let Ok((stream, peer)) = listener.accept().await else {
            // Most likely out of file descriptors, which closing connections will free.
            tokio::time::sleep(Duration::from_millis(50)).await;
            continue;
        };
        let _ = stream.set_nodelay(true);
        let shared = Arc::clone(&shared);
        let service = service_fn(move |request| answer(Arc::clone(&shared), request, peer));
        tokio::spawn(http1::Builder::new().timer(TokioTimer::new()).serve_connection(TokioIo::new(stream), service));
    }
}

async fn answer(
    shared: Arc<Shared>,
    request: Request<Incoming>,
    peer: SocketAddr,
) -> Result<Response<Body>, Infallible> {
    shared.meter.count_request();
    let world = shared.world();
    let peer = SocketAddr::new(world.overrides.client_ip.unwrap_or(peer.ip()), peer.port());
    let request = request.map(|body| body.map_err(HttpError::Hyper).boxed_unsync());
    Ok(shared.runtime.handle(world, request, peer).await.unwrap_or_else(|fault| {
        (shared.options.notice)(&format!("one request failed: {fault}"));
        plain(match fault {
            Fault::BadRequest(_) => StatusCode::BAD_REQUEST,
            Fault::Deadline(_) => StatusCode::GATEWAY_TIMEOUT,
            _ => StatusCode::INTERNAL_SERVER_ERROR,
        })
    }))
}
