//! Prometheus metrics. No label holds anything that a caller chose.

use std::time::Duration;

use axum::http::StatusCode;
use prometheus_client::encoding::text::{encode_eof, encode_registry};
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;

use crate::base::{ApiError, ApiResult};

pub const CONTENT_TYPE: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

type Labels = Vec<(&'static str, String)>;

pub struct Metrics {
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

    /// With the metrics of requests in it.
    pub fn registry(&self) -> Registry {
        let mut registry = Registry::with_prefix("catgate");
        registry.register("requests", "Requests answered", self.requests.clone());
        registry.register("request_seconds", "Time taken to answer", self.seconds.clone());
        registry
    }
}

/// One gauge for each value of a label.
pub fn gauges(label: &'static str, values: impl IntoIterator<Item = (&'static str, i64)>) -> Family<Labels, Gauge> {
    let family = Family::<Labels, Gauge>::default();
    for (name, value) in values {
        family.get_or_create(&vec![(label, name.into())]).set(value);
    }
    family
}

pub fn events(counts: impl IntoIterator<Item = ((&'static str, &'static str), u64)>) -> Family<Labels, Counter> {
    let family = Family::<Labels, Counter>::default();
    for ((event, outcome), count) in counts {
        family.get_or_create(&vec![("event", event.into()), ("outcome", outcome.into())]).inc_by(count);
    }
    family
}

pub fn text(registry: &Registry) -> ApiResult<String> {
    let mut text = String::new();
    encode_registry(&mut text, registry).and_then(|()| encode_eof(&mut text)).map_err(ApiError::unavailable)?;
    Ok(text)
}
