//! The edge as a Fastly Compute module. It only moves data between Fastly's SDK and the core.

mod config;
mod geo;
mod host;
mod transfer;

use catgate_core::{block_on, serve};
use fastly::http::serve::Serve;

use crate::config::{Config, KEPT_FOR};
use crate::host::Fastly;

/// Fastly allows 32 backend requests an execution, and does not say that a reused sandbox starts counting afresh.
const REQUESTS_PER_SANDBOX: usize = 10;
/// With a standby, the sidecar and the file may each take a second backend request.
const REQUESTS_WITH_STANDBY: usize = 6;

fn main() {
    let mut config = Config::default();
    let has_standby =
        config.current().is_ok_and(|edge| edge.bundle().origins.iter().any(|origin| origin.standby.is_some()));
    let requests = if has_standby { REQUESTS_WITH_STANDBY } else { REQUESTS_PER_SANDBOX };
    let sandbox = Serve::new().with_max_requests(requests).with_max_lifetime(KEPT_FOR);
    // A waiting sandbox is billed for its memory, and is of no use once its configuration is stale.
    sandbox.with_timeout(KEPT_FOR).run(|client: fastly::Request| {
        let request = transfer::read_request(&client);
        let host = Fastly::new(&client);
        transfer::respond(block_on(serve(config.current(), &request, &host)));
        host.finish();
    });
}
