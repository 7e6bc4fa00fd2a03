//! The edge as a Fastly Compute module. It only moves data between Fastly's SDK and the core.

mod geo;
mod host;
mod stores;
mod transfer;

use std::rc::Rc;
use std::time::Duration;

use catgate_core::{ConfigError, Edge, Loader, Memory, block_on, serve};
use fastly::http::serve::Serve;

use crate::host::Fastly;

/// Fastly allows 32 backend requests an execution, and does not say that a reused sandbox starts counting afresh.
const REQUESTS_PER_SANDBOX: usize = 10;
/// With a standby, the sidecar and the file may each take a second backend request.
const REQUESTS_WITH_STANDBY: usize = 6;
/// A waiting sandbox is billed for its memory, and the location's cache holds what the next one needs.
const SANDBOX_LIFETIME: Duration = Duration::from_secs(10);

fn main() {
    let (loader, memory) = (Loader::default(), Memory::default());
    let has_standby = load(&loader, &Fastly::new(None, &memory), transfer::now_ms())
        .is_ok_and(|edge| edge.bundle().origins.iter().any(|origin| origin.standby.is_some()));
    let requests = if has_standby { REQUESTS_WITH_STANDBY } else { REQUESTS_PER_SANDBOX };
    let sandbox = Serve::new().with_max_requests(requests).with_max_lifetime(SANDBOX_LIFETIME);
    sandbox.with_timeout(SANDBOX_LIFETIME).run(|client: fastly::Request| {
        let request = transfer::read_request(&client);
        let host = Fastly::new(Some(&client), &memory);
        transfer::respond(block_on(serve(load(&loader, &host, request.now_ms).as_deref(), &request, &host)));
    });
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
