//! Whether the geo service is answering. While it hangs, one request at a time waits to find out.

use std::sync::Mutex;
use std::time::{Duration, Instant};

use catgate_control::Error;
use catgate_core::FetchError;

use crate::base::{lock, step_aside};

/// Failures in a row that make an outage. Fewer may be one slow look-up, which must not change another's verdict.
const FAILURES: u32 = 5;
/// With no request since, nothing more is known.
const REMEMBERED_FOR: Duration = Duration::from_secs(60);

#[derive(Default)]
pub(crate) struct GeoLine {
    /// The failures since the last answer, and when the newest was.
    failures: Mutex<Option<(u32, Instant)>>,
    /// Held by the request that tries the service during an outage.
    trying: Mutex<()>,
}

impl GeoLine {
    /// Only silence is a failure here. An error page comes quickly, and may be about one address.
    pub fn call<T>(&self, call: impl FnOnce() -> Result<T, FetchError>) -> Result<T, FetchError> {
        let _trying = self.is_down().then(|| self.trying.try_lock()).transpose().map_err(|_| FetchError::Timeout)?;
        step_aside();
        let outcome = call();
        let mut failures = lock(&self.failures);
        let count = failures.map_or(0, |(count, _)| count).saturating_add(1);
        *failures = outcome.is_err().then(|| (count, Instant::now()));
        outcome
    }

    pub fn check(&self) -> Result<(), Error> {
        if self.is_down() {
            Err(Error::new("the geo service is not answering, so `on_outage` decides"))
        } else {
            Ok(())
        }
    }

    fn is_down(&self) -> bool {
        lock(&self.failures).is_some_and(|(count, newest)| count >= FAILURES && newest.elapsed() < REMEMBERED_FOR)
    }
}
