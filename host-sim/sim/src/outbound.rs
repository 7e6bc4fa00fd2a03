//! Requests from the component to real servers.

use std::error::Error;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use catgate_runtime::{Body, HttpError, Sending};
use http::Request;
use http_body_util::{BodyExt, Empty};
use hyper_rustls::{HttpsConnector, HttpsConnectorBuilder};
use hyper_util::client::legacy;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::TokioExecutor;
use tower_http::timeout::TimeoutBody;

use crate::options::Sink;

/// For a component that sets no timeout between bytes.
const DEFAULT_PATIENCE: Duration = Duration::from_secs(600);

type Pool<C> = legacy::Client<C, Empty<bytes::Bytes>>;

/// Keeps connections open between requests. Root certificates are read only once an origin needs them.
#[derive(Default)]
pub(crate) struct Client {
    plain: OnceLock<Pool<HttpConnector>>,
    secure: OnceLock<Result<Pool<HttpsConnector<HttpConnector>>, Arc<std::io::Error>>>,
}

impl Client {
    pub fn send(&self, request: Request<Body>, patience: Option<Duration>, notice: Sink) -> Sending {
        let site = request.uri().authority().map(ToString::to_string).unwrap_or_default();
        // The edge sends only GET and HEAD.
        let request = request.map(|_| Empty::new());
        let sending = match request.uri().scheme_str() {
            Some("https") => {
                self.secure.get_or_init(secure_pool).as_ref().map(|pool| pool.request(request)).map_err(Arc::clone)
            }
            _ => Ok(self.plain.get_or_init(|| pool(connector())).request(request)),
        };
        Box::pin(async move {
            let unreachable = |error: &(dyn Error + 'static)| {
                let cause = std::iter::successors(Some(error), |&error| error.source()).last().unwrap_or(error);
                notice(&format!("cannot reach {site}: {cause}"));
                HttpError::DestinationUnavailable
            };
            let response = sending.map_err(|error| unreachable(&error))?.await.map_err(|error| unreachable(&error))?;
            let patience = patience.unwrap_or(DEFAULT_PATIENCE);
            Ok(response.map(|body| {
                TimeoutBody::new(patience, body).map_err(|_| HttpError::HttpResponseIncomplete).boxed_unsync()
            }))
        })
    }
}

#[expect(deprecated, reason = "ring lacks post-quantum key exchange, and builds in a fraction of the time of aws-lc")]
fn secure_pool() -> Result<Pool<HttpsConnector<HttpConnector>>, Arc<std::io::Error>> {
    Ok(pool(
        HttpsConnectorBuilder::new()
            .with_provider_and_native_roots(rustls::crypto::ring::default_provider())?
            .https_only()
            .enable_http1()
            .wrap_connector(connector()),
    ))
}

fn connector() -> HttpConnector {
    let mut connector = HttpConnector::new();
    connector.set_nodelay(true);
    connector.enforce_http(false);
    connector
}

fn pool<C: legacy::connect::Connect + Clone>(connector: C) -> Pool<C> {
    legacy::Client::builder(TokioExecutor::new()).build(connector)
}
