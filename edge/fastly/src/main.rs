//! The edge as a Fastly Compute module. It only moves data between Fastly's SDK and the core.

mod backends;
mod geo;
mod host;
mod pieces;
mod stores;
mod transfer;

use std::rc::Rc;
use std::time::Duration;

use catgate_core::{ConfigError, Edge, Loader, block_on, serve};
use fastly::http::serve::Serve;

use crate::host::{Fastly, Sandbox};

/// Fastly allows 32 backend requests an execution, and does not say that a reused sandbox starts counting afresh.
const BACKEND_REQUESTS: usize = 32;
/// A waiting sandbox is billed for its memory, and the location's cache holds what the next one needs.
const SANDBOX_LIFETIME: Duration = Duration::from_secs(10);

fn main() {
    let (loader, sandbox) = (Loader::default(), Sandbox::default());
    let edge = load(&loader, &Fastly::new(None, &sandbox), transfer::now_ms());
    let requests = BACKEND_REQUESTS / most_backend_requests(edge.as_deref().ok());
    let server = Serve::new().with_max_requests(requests).with_max_lifetime(SANDBOX_LIFETIME);
    server.with_timeout(SANDBOX_LIFETIME).run(|client: fastly::Request| {
        let request = transfer::read_request(&client);
        let host = Fastly::new(Some(&client), &sandbox);
        transfer::respond(block_on(serve(load(&loader, &host, request.now_ms).as_deref(), &request, &host)));
    });
}

/// The geo service, a sidecar and the file. A standby may double the last two, and so may a shield that fails.
fn most_backend_requests(edge: Option<&Edge>) -> usize {
    let has_standby = edge.is_some_and(|edge| edge.bundle().origins.iter().any(|origin| origin.standby.is_some()));
    let has_shield = edge.is_some_and(|edge| edge.bundle().shield.is_some());
    1 + (2 << (usize::from(has_standby) + usize::from(has_shield)))
}

/// The module is deployed without a bundle, so to be asked for one only means that the store has failed.
fn load(loader: &Loader, host: &Fastly, now_ms: i64) -> Result<Rc<Edge>, ConfigError> {
    let mut failure = None;
    let deployed = async || {
        failure = Some(ConfigError(format!("cannot read the Config Store `{}`", stores::CONFIG_STORE)));
        None
    };
    block_on(loader.load(host, now_ms, stores::secrets, deployed)).map_err(|error| failure.unwrap_or(error))
}
