//! The two ways in: serve a request, or explain what serving it would do.

use serde::Serialize;

use crate::bundle::Carriers;
use crate::catif::Reaction;
use crate::config::{ConfigError, Edge};
use crate::cors::Cors;
use crate::decide::{Decision, Grant};
use crate::forward;
use crate::host::Host;
use crate::http::{Body, Headers, Request, Response};
use crate::log::LogRecord;
use crate::reason::{Reason, Refusal};
use crate::text::json_string;
use crate::trace::{Check, Outcome, Trace};
use crate::url::Stripped;

/// Answers one request and logs one line. Without a configuration it answers 503.
pub async fn serve<H: Host>(edge: Result<&Edge, &ConfigError>, request: &Request, host: &H) -> Response<Body<H::Body>> {
    let mut record = LogRecord::new(request);
    let mut response = match judge(edge, request, host, &mut record, &mut Trace::new(false)).await {
        Verdict::Preflight(response) => response,
        Verdict::Deny(refusal, reaction) => refuse(request, &refusal, reaction, &mut record),
        Verdict::Allow(grant) => match forward::answer(&grant, request, host, &mut record).await {
            Ok(response) => response,
            Err(refusal) => refuse(request, &refusal, None, &mut record),
        },
    };
    if request.method == "HEAD" || matches!(response.status, 204 | 304) {
        response.body = Body::Bytes(Vec::new());
    }
    match edge {
        Ok(edge) => edge.bundle.cors.decorate(request, &edge.bundle.carriers, &mut response.headers),
        // So that a web player sees a 503, which it retries.
        Err(_) => Cors::default().decorate(request, &Carriers::default(), &mut response.headers),
    }
    response.headers.set("catgate-request-id", request.id.as_str());
    record.status = response.status;
    // Before the body, so that a viewer who hangs up still leaves a line.
    host.log(&record.to_line());
    response
}

/// A verdict with its working: what `catgate check --json` prints.
#[derive(Debug, Serialize)]
pub struct Report {
    #[serde(flatten)]
    pub record: LogRecord,
    pub checks: Vec<Check>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub origin_path: Option<String>,
}

/// Decides as [`serve`] does, without fetching the content or logging.
pub async fn explain<H: Host>(edge: Result<&Edge, &ConfigError>, request: &Request, host: &H) -> Report {
    let (mut record, mut trace) = (LogRecord::new(request), Trace::new(true));
    let mut origin_path = None;
    match judge(edge, request, host, &mut record, &mut trace).await {
        Verdict::Allow(grant) => origin_path = Some(grant.origin_path()),
        Verdict::Preflight(response) => record.status = response.status,
        Verdict::Deny(refusal, reaction) => {
            record.status = refuse::<()>(request, &refusal, reaction, &mut record).status
        }
    }
    Report { record, checks: trace.into_checks(), origin_path }
}

enum Verdict<'e, S> {
    Allow(Box<Grant<'e>>),
    Deny(Refusal, Option<Reaction>),
    Preflight(Response<Body<S>>),
}

async fn judge<'e, H: Host>(
    edge: Result<&'e Edge, &ConfigError>,
    request: &'e Request,
    host: &H,
    record: &mut LogRecord,
    trace: &mut Trace,
) -> Verdict<'e, H::Body> {
    let edge = match edge {
        Ok(edge) => edge,
        Err(error) => {
            record.path = Stripped::new(&request.url, &Carriers::default()).path_for_log();
            record.client_ip = request.peer.map(|peer| peer.to_canonical());
            trace.note("configuration", Outcome::Fail, || error.0.clone());
            return Verdict::Deny(Reason::Unavailable.because(&error.0), None);
        }
    };
    record.client_ip = crate::client::address(request, &edge.bundle.client);
    if edge.is_previous {
        record.flag("previous_bundle");
    }
    if let Some(response) = Cors::preflight(request) {
        record.path = Stripped::new(&request.url, &edge.bundle.carriers).path_for_log();
        record.flag("preflight");
        trace.note("preflight", Outcome::Pass, || "answered at the edge, with no token".into());
        return Verdict::Preflight(response);
    }
    let mut decision = Decision {
        edge,
        request,
        host,
        record,
        trace,
        located: None,
        revocations: None,
        warning: None,
        reaction: None,
    };
    match decision.make().await {
        Ok(grant) => Verdict::Allow(Box::new(grant)),
        Err(refusal) => Verdict::Deny(refusal, decision.reaction),
    }
}

fn refuse<S>(
    request: &Request,
    refusal: &Refusal,
    reaction: Option<Reaction>,
    record: &mut LogRecord,
) -> Response<Body<S>> {
    record.refuse(refusal);
    let status = reaction.as_ref().map_or(refusal.reason.status(), |reaction| reaction.status);
    let mut response = error_response(request, status, &refusal.reason.for_viewer());
    if let Some(reaction) = reaction {
        record.flag("catif");
        reaction.headers.iter().for_each(|(name, value)| response.headers.set(name, value));
    }
    response
}

pub(crate) fn error_response<S>(request: &Request, status: u16, error: &str) -> Response<Body<S>> {
    let body = format!("{{\"error\":{},\"request_id\":{}}}\n", json_string(error), json_string(&request.id));
    let mut headers = Headers::from_iter([
        ("content-type", "application/json"),
        ("content-length", &body.len().to_string()),
        ("cache-control", "no-store"),
        ("catgate-error", error),
    ]);
    if status == 401 {
        headers.set("www-authenticate", "CAT");
    }
    Response { status, headers, body: Body::Bytes(body.into_bytes()) }
}
