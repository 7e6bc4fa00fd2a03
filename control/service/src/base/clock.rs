//! The time. Only the program that embeds the service can set it, and never a request.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

/// The system's clock by default.
#[derive(Clone, Debug, Default)]
pub struct Clock {
    manual_ms: Option<Arc<AtomicI64>>,
}

impl Clock {
    /// A clock that stands at `seconds` until it, or a clone of it, is advanced.
    pub fn manual(seconds: i64) -> Self {
        Self { manual_ms: Some(Arc::new(AtomicI64::new(seconds * 1000))) }
    }

    /// Unix seconds.
    pub fn now(&self) -> i64 {
        self.now_ms() / 1000
    }

    pub fn now_ms(&self) -> i64 {
        match &self.manual_ms {
            Some(ms) => ms.load(Ordering::SeqCst),
            None => SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |since| since.as_millis() as i64),
        }
    }

    /// Lets time pass: a manual clock jumps, and on the system's the thread sleeps.
    pub fn advance(&self, time: Duration) {
        match &self.manual_ms {
            Some(ms) => drop(ms.fetch_add(time.as_millis() as i64, Ordering::SeqCst)),
            None => std::thread::sleep(time),
        }
    }
}
