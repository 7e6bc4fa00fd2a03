//! A store that is as unkind as the platforms': slow, failing, late, and slow to forget a miss.

use std::collections::{HashMap, VecDeque};
use std::hash::{BuildHasher, RandomState};
use std::ops::Range;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use crate::Deployment;
use crate::lock::lock;

/// How the store misbehaves. By default it does not.
#[derive(Clone, Default)]
pub struct StoreFaults {
    /// How long each read takes.
    pub delay: Duration,
    /// The percentage of reads that fail.
    pub failures: u8,
    /// Each changed entry arrives after its own delay, of up to this long.
    pub lag: Duration,
    /// How long a key that was not there goes on seeming so.
    pub misses: Duration,
    /// When the store is down, counted from the start.
    pub outages: Vec<Range<Duration>>,
    /// It is also down while this file exists.
    pub outage_file: Option<PathBuf>,
}

pub(crate) struct Weather {
    faults: StoreFaults,
    started: Instant,
    chance: RandomState,
    was_down: AtomicBool,
    /// The last deployment that has wholly arrived, and each one since, with when it was written.
    history: Mutex<VecDeque<(Instant, Arc<Deployment>)>>,
    missed: Mutex<HashMap<String, Instant>>,
}

impl Weather {
    pub fn new(faults: StoreFaults) -> Self {
        let (chance, was_down, history, missed) = Default::default();
        Self { faults, started: Instant::now(), chance, was_down, history, missed }
    }

    /// Takes note of what has been written.
    pub fn follow(&self, deployment: &Arc<Deployment>) {
        if self.faults.lag.is_zero() {
            return;
        }
        let mut history = lock(&self.history);
        if history.back().is_none_or(|(_, last)| !Arc::ptr_eq(last, deployment)) {
            history.push_back((Instant::now(), Arc::clone(deployment)));
        }
        while history.get(1).is_some_and(|(written, _)| written.elapsed() >= self.faults.lag) {
            history.pop_front();
        }
    }

    /// Says so when that changes.
    pub fn is_down(&self, notice: &dyn Fn(&str)) -> bool {
        let is_down = self.faults.outages.iter().any(|outage| outage.contains(&self.started.elapsed()))
            || self.faults.outage_file.as_ref().is_some_and(|file| file.exists());
        if self.was_down.swap(is_down, Ordering::Relaxed) != is_down {
            notice(if is_down { "the store is down" } else { "the store is up again" });
        }
        is_down
    }

    /// Whether this read fails. `number` differs for each read.
    pub fn fails(&self, number: usize) -> bool {
        self.chance.hash_one(number) % 100 < self.faults.failures.into()
    }

    pub fn value(&self, key: &str, latest: &Deployment) -> Option<Vec<u8>> {
        if self.faults.misses.is_zero() {
            return self.arrived(key, latest);
        }
        let mut missed = lock(&self.missed);
        if missed.get(key).is_some_and(|since| since.elapsed() < self.faults.misses) {
            return None;
        }
        let value = self.arrived(key, latest);
        if value.is_none() {
            missed.insert(key.into(), Instant::now());
        }
        value
    }

    fn arrived(&self, key: &str, latest: &Deployment) -> Option<Vec<u8>> {
        let history = lock(&self.history);
        let has_arrived = |(written, _): &&(Instant, _)| {
            written.elapsed() >= self.faults.lag.mul_f64(self.chance.hash_one((key, written)) as f64 / u64::MAX as f64)
        };
        let seen = history.iter().rfind(has_arrived).or(history.front()).map_or(latest, |(_, deployment)| deployment);
        seen.store.get(key).map(|value| value.clone().into_bytes()).or_else(|| lock(&latest.written).get(key).cloned())
    }
}
