//! Counting the traffic, and what an hour of it would be billed for.

use std::fmt;
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use crate::lock::lock;

const PRICED_IN: &str = "August 2026";
/// US dollars for a million requests, and for a million reads of the key-value store.
const PRICES: [(&str, f64, f64); 2] = [("Fastly", 0.50, 0.55), ("Workers", 0.30, 0.50)];

#[derive(Default)]
pub(crate) struct Meter {
    pub origin_requests: AtomicUsize,
    pub store_reads: AtomicUsize,
    requests: AtomicUsize,
    first_and_last: Mutex<Option<(Instant, Instant)>>,
}

impl Meter {
    pub fn count_request(&self) {
        self.requests.fetch_add(1, Ordering::Relaxed);
        let now = Instant::now();
        lock(&self.first_and_last).get_or_insert((now, now)).1 = now;
    }

    pub fn usage(&self) -> Usage {
        let [requests, origin_requests, store_reads] =
            [&self.requests, &self.origin_requests, &self.store_reads].map(|count| count.load(Ordering::Relaxed));
        let period = lock(&self.first_and_last).map(|(first, last)| last.saturating_duration_since(first));
        Usage { requests, origin_requests, store_reads, period: period.unwrap_or_default() }
    }
}

/// The traffic so far. It prints with an estimate of the bill.
pub struct Usage {
    pub requests: usize,
    pub origin_requests: usize,
    pub store_reads: usize,
    /// From the first request to the last.
    pub period: Duration,
}

impl fmt::Display for Usage {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { requests, origin_requests, store_reads, period } = *self;
        let seconds = period.as_secs_f64().max(1.0);
        let hourly = |count: usize| count as f64 * 3600.0 / seconds;
        writeln!(
            out,
            "{requests} requests, {origin_requests} origin requests and {store_reads} store reads in {seconds:.0} s."
        )?;
        writeln!(
            out,
            "An hour of this is {:.0} requests, {:.0} origin requests and {:.0} store reads.",
            hourly(requests),
            hourly(origin_requests),
            hourly(store_reads)
        )?;
        writeln!(out, "An estimate for that hour, at the list prices of {PRICED_IN}:")?;
        for (platform, request_price, read_price) in PRICES {
            let (served, read) = (hourly(requests) * request_price / 1e6, hourly(store_reads) * read_price / 1e6);
            writeln!(out, "  {platform:8} ${served:.4} for requests, and at most ${read:.4} for store reads")?;
        }
        writeln!(
            out,
            "Both keep copies, so they read about as little as `--wasi 0.3` does, and far less than the default."
        )?;
        write!(out, "The estimate leaves out bandwidth, processor time, logs and the origin.")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_bill_is_for_an_hour_at_the_same_rate() {
        let usage =
            Usage { requests: 500_000, origin_requests: 9, store_reads: 2_000_000, period: Duration::from_secs(1800) };
        let text = usage.to_string();
        assert!(text.contains("Fastly   $0.5000 for requests, and at most $2.2000"), "{text}");
        assert!(text.contains("Workers  $0.3000 for requests, and at most $2.0000"), "{text}");
    }
}
