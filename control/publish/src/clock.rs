//! Time, as an argument, so that a test can run an hour of publishing in a moment. Times are Unix milliseconds.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

pub(crate) const SECOND: i64 = 1000;

pub trait Clock: Send + Sync {
    fn now(&self) -> i64;

    /// Returns at once if the time has passed.
    fn sleep_until(&self, time: i64);
}

pub struct SystemClock;

impl Clock for SystemClock {
    fn now(&self) -> i64 {
        SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |since| since.as_millis().try_into().unwrap_or(i64::MAX))
    }

    fn sleep_until(&self, time: i64) {
        std::thread::sleep(Duration::from_millis(time.saturating_sub(self.now()).try_into().unwrap_or(0)));
    }
}
