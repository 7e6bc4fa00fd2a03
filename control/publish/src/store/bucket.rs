//! Keeping calls to an API few enough, and each of them small enough.

/// Of keys and values. With base64 or escapes it goes well within a call's timeout at 3 Mbit/s.
const BATCH_BYTES: usize = 2 << 20;
/// Cloudflare's limit.
const BATCH_ENTRIES: usize = 10_000;

/// A token bucket: in any stretch of time it allows `burst` calls, and one more for each `interval`.
pub(super) struct Bucket {
    burst: i64,
    interval: i64,
    full_at: i64,
}

impl Bucket {
    pub fn new(burst: i64, interval: i64) -> Self {
        Self { burst, interval, full_at: 0 }
    }

    pub fn has(&self, calls: i64) -> i64 {
        self.full_at - (self.burst - calls) * self.interval
    }

    pub fn take(&mut self, now: i64) {
        self.full_at = self.full_at.max(now) + self.interval;
    }
}

/// At least one entry.
pub(super) fn batch_length(entries: &[(&str, &str)]) -> usize {
    let totals = entries.iter().take(BATCH_ENTRIES).scan(0, |total, (key, value)| {
        *total += key.len() + value.len();
        Some(*total)
    });
    totals.take_while(|&total| total <= BATCH_BYTES).count().max(1)
}
