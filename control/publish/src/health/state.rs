//! What the jobs have done. It is judged when someone asks, so that a job that hangs cannot look well.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use prometheus_client::encoding::text::encode;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::registry::Registry;
use serde_json::{Value, json};

use crate::clock::{Clock, SECOND};
use crate::schedule::Job;

/// Longer than the waits between looks, between releases, and for new shards to arrive.
const STUCK_AFTER: i64 = 120 * SECOND;

type Labels = [(&'static str, &'static str); 1];

#[derive(Clone)]
pub struct Health {
    clock: Arc<dyn Clock>,
    started: i64,
    state: Arc<Mutex<State>>,
}

#[derive(Default)]
struct State {
    jobs: [Outcomes; 2],
    /// Faults that stop no job.
    conditions: BTreeMap<&'static str, bool>,
    failing_urls: Vec<Arc<AtomicBool>>,
    /// The store's head: its sequence, and when it goes stale.
    head: Option<(u64, Option<i64>)>,
}

#[derive(Default)]
struct Outcomes {
    succeeded_at: Option<i64>,
    is_failing: bool,
    failures: u64,
}

impl Health {
    pub(crate) fn new(clock: Arc<dyn Clock>) -> Self {
        Self { started: clock.now(), clock, state: Arc::default() }
    }

    /// The status and the body of `/health`. It is 503 unless revocations are getting through.
    pub fn answer(&self) -> (u16, Value) {
        let state = self.state();
        let faults = self.faults(&state);
        let (code, status) = if faults.contains(&Job::Revocations.name()) {
            (503, "failing")
        } else if state.jobs[Job::Revocations as usize].succeeded_at.is_none() {
            (503, "starting")
        } else {
            (200, if faults.is_empty() { "ok" } else { "degraded" })
        };
        (code, json!({ "status": status, "faults": faults }))
    }

    /// In Prometheus's text format.
    pub fn metrics(&self) -> String {
        let (state, mut registry) = (self.state(), Registry::with_prefix("catgate"));
        let (ages, failures) = (Family::<Labels, Gauge>::default(), Family::<Labels, Counter>::default());
        for (job, outcomes) in Job::ALL.into_iter().zip(&state.jobs) {
            ages.get_or_create(&[("part", job.name())]).set(self.age(outcomes) / SECOND);
            failures.get_or_create(&[("part", job.name())]).inc_by(outcomes.failures);
        }
        registry.register("publish_age_seconds", "How long ago the store was last known to be up to date", ages);
        registry.register("publish_failures", "Attempts that failed", failures);
        let (sequence, fresh_until) = state.head.unzip();
        let fresh_for = fresh_until.flatten().map(|time| time.saturating_sub(self.clock.now() / SECOND));
        let gauges = [
            ("faults", "Parts that need attention", Some(self.faults(&state).len() as i64)),
            ("published_sequence", "The newest revocation in the store", sequence.map(u64::cast_signed)),
            ("published_fresh_seconds", "How long until the store's revocations go stale", fresh_for),
        ];
        for (name, help, value) in gauges {
            value.into_iter().for_each(|value| registry.register(name, help, ConstGauge::new(value)));
        }
        let mut text = String::new();
        // Writing to a string cannot fail.
        let _ = encode(&mut text, &registry);
        text
    }

    pub(crate) fn succeed(&self, job: Job) {
        let outcomes = &mut self.state().jobs[job as usize];
        (outcomes.succeeded_at, outcomes.is_failing) = (Some(self.clock.now()), false);
    }

    pub(crate) fn fail(&self, job: Job) {
        let outcomes = &mut self.state().jobs[job as usize];
        (outcomes.failures, outcomes.is_failing) = (outcomes.failures + 1, true);
    }

    pub(crate) fn set(&self, condition: &'static str, holds: bool) {
        self.state().conditions.insert(condition, holds);
    }

    pub(crate) fn include_url(&self, is_failing: Arc<AtomicBool>) {
        self.state().failing_urls.push(is_failing);
    }

    pub(crate) fn note_head(&self, head: Option<(u64, Option<i64>)>) {
        self.state().head = head;
    }

    fn faults(&self, state: &State) -> Vec<&'static str> {
        let jobs = Job::ALL.into_iter().zip(&state.jobs);
        let jobs = jobs.map(|(job, outcomes)| (job.name(), outcomes.is_failing || self.age(outcomes) > STUCK_AFTER));
        let jwks = ("jwks", state.failing_urls.iter().any(|is_failing| is_failing.load(Ordering::Relaxed)));
        jobs.chain(state.conditions.clone()).chain([jwks]).filter_map(|(name, holds)| holds.then_some(name)).collect()
    }

    fn age(&self, outcomes: &Outcomes) -> i64 {
        self.clock.now() - outcomes.succeeded_at.unwrap_or(self.started)
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
