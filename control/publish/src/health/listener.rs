//! `/health` and `/metrics`, on a thread of their own, so that they answer while a store does not.

use std::convert::Infallible;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use catgate_control::{Error, Result};
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Method, Request, Response};
use hyper_util::rt::TokioIo;
use tokio::net::TcpListener;
use tokio::sync::Semaphore;

use super::state::Health;

/// So that idle callers cannot use up the file descriptors that publishing needs.
const MOST_CONNECTIONS: usize = 64;
const CONNECTION_LASTS: Duration = Duration::from_secs(5);
const JSON: &str = "application/json";
const METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

/// Serves until the process ends, and returns the address that it got.
pub fn listen(health: Health, address: SocketAddr) -> Result<SocketAddr> {
    let failure = |cause| Error::new(format!("cannot listen on {address}: {cause}"));
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().map_err(failure)?;
    let listener = runtime.block_on(TcpListener::bind(address));
    let listener = listener.map_err(|cause| failure(cause).help("choose another address with --listen"))?;
    let address = listener.local_addr().map_err(failure)?;
    std::thread::spawn(move || runtime.block_on(accept(listener, health)));
    Ok(address)
}

async fn accept(listener: TcpListener, health: Health) {
    let places = Arc::new(Semaphore::new(MOST_CONNECTIONS));
    while let Ok(place) = Arc::clone(&places).acquire_owned().await {
        let Ok((stream, _)) = listener.accept().await else {
            tokio::time::sleep(Duration::from_millis(50)).await;
            continue;
        };
        let health = health.clone();
        let service = service_fn(move |request| std::future::ready(Ok::<_, Infallible>(answer(&health, &request))));
        let connection = http1::Builder::new().keep_alive(false).serve_connection(TokioIo::new(stream), service);
        tokio::spawn(async move {
            let _ = tokio::time::timeout(CONNECTION_LASTS, connection).await;
            drop(place);
        });
    }
}

fn answer(health: &Health, request: &Request<Incoming>) -> Response<String> {
    let is_read = [Method::GET, Method::HEAD].contains(request.method());
    let (status, content_type, body) = match request.uri().path() {
        "/health" if is_read => {
            let (status, body) = health.answer();
            (status, JSON, body.to_string())
        }
        "/metrics" if is_read => (200, METRICS, health.metrics()),
        _ => (404, JSON, r#"{"error":"not_found"}"#.into()),
    };
    let response = Response::builder().status(status).header("content-type", content_type);
    response.header("cache-control", "no-store").body(body).unwrap_or_default()
}
