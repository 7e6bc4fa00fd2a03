//! A key-value store as one location sees it: late, out of order, and sometimes not at all.

use std::collections::HashMap;
use std::rc::Rc;

use catgate_core::StoreError;
use catgate_core::revocation::HEAD_ENTRY;

#[derive(Clone)]
pub struct Store {
    /// Each write arrives after its own delay, of up to this long.
    pub lag_ms: i64,
    /// How long a key that was not there goes on seeming so.
    pub miss_ms: i64,
    /// The share of reads that fail. At 1 the store is down.
    pub failures: f64,
    pub reads: usize,
    versions: HashMap<String, Vec<Version>>,
    missing_until: HashMap<String, i64>,
    random: fastrand::Rng,
}

#[derive(Clone)]
struct Version {
    value: Rc<str>,
    arrives_ms: i64,
    /// Until then, some replicas lack it.
    everywhere_ms: i64,
}

impl Store {
    /// It is kind until told otherwise.
    pub fn new(seed: u64) -> Self {
        let (versions, missing_until, random) = (HashMap::new(), HashMap::new(), fastrand::Rng::with_seed(seed));
        Self { lag_ms: 0, miss_ms: 0, failures: 0.0, reads: 0, versions, missing_until, random }
    }

    /// Writes the entries that have changed.
    pub fn write(&mut self, now_ms: i64, entries: impl IntoIterator<Item = (String, String)>) {
        for (key, value) in entries {
            let arrives_ms = now_ms + self.random.i64(0..=self.lag_ms);
            // Only a head shows its age, so only there can a reader be expected to notice a step back.
            let everywhere_ms = if key == HEAD_ENTRY { now_ms + self.lag_ms } else { arrives_ms };
            let versions = self.versions.entry(key).or_default();
            if versions.last().is_none_or(|last| *last.value != value) {
                versions.push(Version { value: value.into(), arrives_ms, everywhere_ms });
            }
        }
    }

    pub fn remove(&mut self, key: &str) {
        self.versions.remove(key);
    }

    pub(super) fn read(&mut self, key: &str, now_ms: i64) -> Result<Option<Vec<u8>>, StoreError> {
        self.reads += 1;
        if self.random.f64() < self.failures {
            return Err(StoreError);
        }
        if self.missing_until.get(key).is_some_and(|&until| now_ms < until) {
            return Ok(None);
        }
        let is_lagging = self.random.bool();
        let value = self.value(key, now_ms, is_lagging);
        if value.is_none() {
            self.missing_until.insert(key.into(), now_ms + self.miss_ms);
        }
        Ok(value)
    }

    pub(super) fn value(&self, key: &str, now_ms: i64, is_lagging: bool) -> Option<Vec<u8>> {
        let has_arrived =
            |version: &&Version| now_ms >= if is_lagging { version.everywhere_ms } else { version.arrives_ms };
        Some(self.versions.get(key)?.iter().rfind(has_arrived)?.value.as_bytes().into())
    }
}
