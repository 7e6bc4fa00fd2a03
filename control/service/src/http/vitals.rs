//! How the service is doing, known without waiting for any part of it.

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use catgate_control::{Error, Result};
use serde_json::Value;

use super::probe::Probe;
use crate::base::{ApiResult, lock};
use crate::state::Service;
use crate::store::Head;

/// A probe that has had no answer for this long has failed.
const HUNG: Duration = Duration::from_secs(3);
const UPKEEP_HUNG: Duration = Duration::from_secs(30);
/// For a route that failed and has not been called since.
const FAILURE_REMEMBERED: Duration = Duration::from_secs(30);

pub struct Vitals {
    service: Service,
    reading: Arc<Probe<Reading>>,
    writing: Arc<Probe<ApiResult<()>>>,
    jwks: Arc<Probe<Value>>,
    /// The routes whose last answer was a failure of ours, each with when it was and when it was last told.
    failing: Mutex<HashMap<String, (Instant, Instant)>>,
    kept_up_at: Mutex<Instant>,
    is_draining: AtomicBool,
}

/// What a mint needs to read.
#[derive(Clone)]
pub struct Reading {
    pub head: ApiResult<Head>,
    /// With none, no key can sign.
    pub key_age: Option<i64>,
    pub revocation_sequence: ApiResult<u64>,
}

pub struct Report {
    pub reading: Reading,
    pub can_read: bool,
    /// Whether it is worth sending requests here.
    pub is_ready: bool,
    /// The parts that an operator should look at.
    pub faults: Vec<&'static str>,
}

impl Vitals {
    pub fn new(service: &Service) -> Self {
        let read = |service: &Service| Reading {
            head: service.database().aside(|| service.database().read(|db| db.audit_head())),
            key_age: service.key_age(),
            revocation_sequence: service.revocations().map(|journal| journal.sequence()),
        };
        Self {
            service: service.clone(),
            reading: Probe::new(service, read),
            writing: Probe::new(service, |service| {
                service.database().aside(|| service.database().write(|db| db.probe()))
            }),
            jwks: Probe::new(service, Service::jwks),
            failing: Mutex::default(),
            kept_up_at: Mutex::new(Instant::now()),
            is_draining: AtomicBool::new(false),
        }
    }

    /// The timer's part. No request causes a write, so nobody can wear the disk by asking after it.
    pub async fn examine(&self) {
        tokio::join!(self.writing.fresh(&self.service), self.jwks()).0.ok();
        self.report().await;
    }

    pub async fn jwks(&self) -> Value {
        self.jwks.fresh(&self.service).await
    }

    pub async fn report(&self) -> Report {
        let (service, reading) = (&self.service, self.reading.fresh(&self.service).await);
        let written = fault_if(self.writing.has_hung_for(HUNG), "a write has not ended: it is locked, or out of reach")
            .and_then(|()| Ok(self.writing.last()?));
        let is_stuck = self.reading.has_hung_for(HUNG);
        let can_read =
            !is_stuck && reading.head.is_ok() && reading.key_age.is_some() && reading.revocation_sequence.is_ok();
        let is_ready = can_read && written.is_ok() && !self.is_draining();

        service.report("database", reading.head.clone().map_err(Error::from).and(written));
        service.report("signing", fault_if(reading.key_age.is_none(), "no key can sign"));
        let is_behind = is_stuck || lock(&self.kept_up_at).elapsed() > UPKEEP_HUNG;
        service.report("upkeep", fault_if(is_behind, "it is stuck, so keys and revocations may be out of date"));
        let is_failing = lock(&self.failing).values().any(|(failed, _)| failed.elapsed() < FAILURE_REMEMBERED);
        service.report("requests", fault_if(is_failing, "some are being answered with 503"));
        service.report("geo", service.0.live.current().geo_line.check());
        Report { reading, can_read, is_ready, faults: lock(&service.0.faults).keys().copied().collect() }
    }

    /// In an outage every request fails alike, so the operator is told of one a second for each route.
    pub fn note_failure(&self, route: &str, cause: &str) {
        let (now, mut failing) = (Instant::now(), lock(&self.failing));
        let told = failing.get(route).map(|(_, told)| *told).filter(|told| told.elapsed() < Duration::from_secs(1));
        failing.insert(route.into(), (now, told.unwrap_or(now)));
        drop(failing);
        if told.is_none() {
            self.service.notice(&format!("{route} failed: {cause}"));
        }
    }

    pub fn note_success(&self, route: &str) {
        lock(&self.failing).remove(route);
    }

    pub fn note_upkeep(&self) {
        *lock(&self.kept_up_at) = Instant::now();
    }

    pub fn start_draining(&self) {
        self.is_draining.store(true, Ordering::Relaxed);
    }

    pub fn is_draining(&self) -> bool {
        self.is_draining.load(Ordering::Relaxed)
    }
}

fn fault_if(is_so: bool, fault: &str) -> Result<()> {
    if is_so { Err(Error::new(fault)) } else { Ok(()) }
}
