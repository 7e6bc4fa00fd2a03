//! What the service says about itself. None of it waits in a queue, or for a part that hangs.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::{Extension, Json};
use prometheus_client::metrics::gauge::ConstGauge;
use schemars::JsonSchema;
use serde::Serialize;
use serde_json::{Map, Value, json};

use crate::base::{ApiResult, lock};
use crate::http::describe::{Answer, Describe, Like, Signature};
use crate::http::front::Front;
use crate::http::metrics;
use crate::http::openapi::Document;
use crate::http::route::{Route, Side};
use crate::http::vitals::Report;

pub(super) fn routes() -> Vec<Route> {
    vec![
        Route::get("/ready", "Whether to send requests here", ready).refuses(&[503]).on(Side::Both).unlimited(),
        Route::get("/health", "Whether an operator should look", health).refuses(&[503]).on(Side::Admin).unlimited(),
        Route::get("/metrics", "Prometheus's metrics", scrape).on(Side::Admin).unlimited(),
        Route::get("/openapi.json", "This document", openapi).on(Side::Both),
    ]
}

#[derive(Serialize, JsonSchema)]
struct Readiness {
    ready: bool,
}

async fn ready(Extension(front): Extension<Arc<Front>>) -> Like<Json<Readiness>> {
    if front.vitals.is_draining() {
        return unavailable("the service is stopping", json!({ "ready": false }));
    }
    match front.vitals.report().await.is_ready {
        true => Like::of(Json(Readiness { ready: true })),
        false => unavailable("the service could not mint, and `/health` says why", json!({ "ready": false })),
    }
}

#[derive(Serialize, JsonSchema)]
struct Health {
    /// `ok`, or `degraded` while there is a fault.
    status: &'static str,
    /// The parts that an operator should look at. Standard error has each cause.
    faults: Vec<&'static str>,
    /// As `/ready` has it.
    ready: bool,
    /// The newest audit record, as `SEQ:HASH`.
    audit_head: String,
}

async fn health(Extension(front): Extension<Arc<Front>>) -> Like<Json<Health>> {
    let Report { reading, can_read, is_ready: ready, faults } = front.vitals.report().await;
    match reading.head.ok().filter(|_| can_read) {
        Some(head) => {
            let status = if faults.is_empty() { "ok" } else { "degraded" };
            Like::of(Json(Health { status, faults, ready, audit_head: head.to_string() }))
        }
        None => unavailable(
            "the service failed, and its log has the cause",
            json!({ "status": "failing", "faults": faults, "ready": false }),
        ),
    }
}

/// Not an `ApiError`, which would itself count as a request that failed.
fn unavailable<T>(message: &str, mut body: Value) -> Like<T> {
    (body["error"], body["message"]) = ("unavailable".into(), message.into());
    Like::of((StatusCode::SERVICE_UNAVAILABLE, Json(body)))
}

enum OpenMetrics {}

impl Describe for OpenMetrics {
    fn describe(signature: &mut Signature) {
        signature.answer = Answer::Other("application/openmetrics-text");
    }
}

async fn scrape(Extension(front): Extension<Arc<Front>>) -> ApiResult<Like<OpenMetrics>> {
    let Report { reading, is_ready, faults, .. } = front.vitals.report().await;
    let (mut registry, connections) = (front.metrics.registry(), &front.connections);
    let sequence = reading.revocation_sequence.ok().map(u64::cast_signed);
    let expiry = front.certificate.as_ref().map(|certificate| certificate.expires() - catgate_control::time::now());
    for (name, help, value) in [
        ("ready", "Whether to send requests here", Some(is_ready.into())),
        ("faults", "Parts that an operator should look at", Some(faults.len() as i64)),
        ("signing_key_age_seconds", "How long the current key has been in use", reading.key_age),
        ("revocation_sequence", "The journal's newest change", sequence),
        ("audit_records", "Records in the audit trail", reading.head.ok().map(|head| head.seq)),
        ("connections", "Open connections", Some(connections.open() as i64)),
        ("connections_limit", "Open connections at which idle ones are shed", Some(connections.most as i64)),
        ("certificate_remaining_seconds", "How long until the TLS certificate expires", expiry),
    ] {
        value.into_iter().for_each(|value| registry.register(name, help, ConstGauge::new(value)));
    }
    registry.register("fault", "A part at fault", metrics::gauges("part", faults.into_iter().map(|part| (part, 1))));
    let queued = front.queues.iter().map(|(name, queue)| (*name, queue.held() as i64));
    registry.register("queued_requests", "Requests waiting or being worked on", metrics::gauges("queue", queued));
    let mut counts = lock(&front.service.0.events).clone();
    counts.insert(("connection", "shed"), connections.shed.load(Ordering::Relaxed));
    registry.register("events", "What happened beside requests", metrics::events(counts));
    Ok(Like::of(([(CONTENT_TYPE, metrics::CONTENT_TYPE)], metrics::text(&registry)?)))
}

async fn openapi(Extension(document): Extension<Arc<Document>>) -> Like<Json<Map<String, Value>>> {
    Like::of(([(CONTENT_TYPE, "application/json")], document.0.clone()))
}
