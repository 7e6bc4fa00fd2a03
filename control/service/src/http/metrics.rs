//! Prometheus metrics. No label holds anything that a caller chose.

use std::time::Duration;

use axum::http::StatusCode;
use prometheus_client::encoding::text::{encode_eof, encode_registry};
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::ConstGauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;

use crate::base::{ApiError, ApiResult, lock};
use crate::state::Service;

pub(super) const CONTENT_TYPE: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

type Labels = Vec<(&'static str, String)>;

pub(super) struct Metrics {
    requests: Family<Labels, Counter>,
    seconds: Family<Labels, Histogram>,
}

impl Metrics {
    pub fn new() -> Self {
        let seconds =
            Family::new_with_constructor((|| Histogram::new(exponential_buckets(0.001, 2.0, 12))) as fn() -> _);
        Self { requests: Family::default(), seconds }
    }

    pub fn count(&self, route: &str, status: StatusCode, error: &str, took: Duration) {
        let route = ("route", route.to_owned());
        self.requests
            .get_or_create(&vec![route.clone(), ("status", status.as_str().into()), ("error", error.into())])
            .inc();
        self.seconds.get_or_create(&vec![route]).observe(took.as_secs_f64());
    }

    pub fn text(&self, service: &Service) -> ApiResult<String> {
        let mut registry = Registry::with_prefix("catgate");
        registry.register("requests", "Requests answered", self.requests.clone());
        registry.register("request_seconds", "Time taken to answer", self.seconds.clone());
        let faults = lock(&service.0.faults).len() as i64;
        let sequence = service.revocations().ok().map(|journal| journal.sequence().cast_signed());
        let gauges = [
            ("faults", "Parts whose upkeep is failing", Some(faults)),
            ("signing_key_age_seconds", "How long the current key has been in use", service.key_age()),
            ("revocation_sequence", "The journal's newest change", sequence),
            (
                "audit_records",
                "Records in the audit trail",
                service.database().read(|db| db.audit_head()).ok().map(|head| head.seq),
            ),
        ];
        for (name, help, value) in gauges {
            value.into_iter().for_each(|value| registry.register(name, help, ConstGauge::new(value)));
        }
        let mut text = String::new();
        encode_registry(&mut text, &registry).and_then(|()| encode_eof(&mut text)).map_err(ApiError::unavailable)?;
        Ok(text)
    }
}
