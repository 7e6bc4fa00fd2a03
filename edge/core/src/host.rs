//! What the core asks of a platform.

use std::task::{Context, Poll, Waker};

use crate::http::{OriginRequest, Response};

/// The I/O behind a decision. The core calls for each fact only once it needs it, so a bad token costs none.
///
/// The methods are `async` for JavaScript hosts. A blocking host does its work without yielding and runs the core
/// with [`block_on`].
#[expect(async_fn_in_trait, reason = "every edge is single-threaded, so the futures need not be Send")]
pub trait Host {
    /// A response body that has not been read.
    type Body;

    /// Sends a request and waits for the head of the response. It must not follow redirects.
    async fn fetch(&self, request: &OriginRequest) -> Result<Response<Self::Body>, FetchError>;

    /// Writes one log line. `line` has no line break.
    fn log(&self, line: &str);
}

/// Why no response came.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FetchError {
    Timeout,
    Unreachable,
}

/// Runs the core on a host whose methods block.
pub fn block_on<T>(future: impl Future<Output = T>) -> T {
    let mut future = std::pin::pin!(future);
    loop {
        if let Poll::Ready(output) = future.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
            return output;
        }
    }
}
