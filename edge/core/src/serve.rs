//! The two ways in: serve a request, or explain what serving it would do.

use serde::Serialize;

use crate::bundle::Carriers;
use crate::config::{ConfigError, Edge};
use crate::decide::{Decision, Grant};
use crate::host::{FetchError, Host};
use crate::http::{Body, Headers, Request, Response};
use crate::log::LogRecord;
use crate::reason::{Reason, Refusal};
use crate::trace::{Check, Trace};
use crate::url::Stripped;

/// Answers one request and logs one line. Without a configuration it answers 503.
pub async fn serve<H: Host>(edge: Result<&Edge, &ConfigError>, request: &Request, host: &H) -> Response<Body<H::Body>> {
    let mut record = LogRecord::new(request);
    let granted = match judge(edge, request, host, &mut record, &mut Trace::new(false)).await {
        Ok(grant) => forward(&grant, request, host, &mut record).await,
        Err(refusal) => Err(refusal),
    };
    let mut response = granted.unwrap_or_else(|refusal| {
        record.refuse(&refusal);
        error_response(request, refusal.reason.status(), &refusal.reason.for_viewer())
    });
    if request.method == "HEAD" || matches!(response.status, 204 | 304) {
        response.body = Body::Bytes(Vec::new());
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
    let origin_path = match judge(edge, request, host, &mut record, &mut trace).await {
        Ok(grant) => Some(grant.origin_path()),
        Err(refusal) => {
            record.refuse(&refusal);
            None
        }
    };
    Report { record, checks: trace.into_checks(), origin_path }
}

async fn judge<'e>(
    edge: Result<&'e Edge, &ConfigError>,
    request: &Request,
    host: &impl Host,
    record: &mut LogRecord,
    trace: &mut Trace,
) -> Result<Grant<'e>, Refusal> {
    match edge {
        Ok(edge) => {
            if edge.is_previous {
                record.flag("previous_bundle");
            }
            Decision { edge, request, host, record, trace }.make().await
        }
        Err(error) => {
            record.path = Stripped::new(&request.url, &Carriers::default()).path_for_log();
            record.client_ip = request.peer.map(|peer| peer.to_canonical());
            trace.fail("configuration", Reason::Unavailable.because(&error.0))
        }
    }
}

async fn forward<H: Host>(
    grant: &Grant<'_>,
    request: &Request,
    host: &H,
    record: &mut LogRecord,
) -> Result<Response<Body<H::Body>>, Refusal> {
    match host.fetch(&grant.origin_request(request)?).await {
        Ok(Response { status, mut headers, body }) => {
            if let Some(status) = grant.withheld(status, &headers) {
                record.flag("origin_error");
                return Ok(error_response(request, status, "origin_error"));
            }
            grant.relay(&mut headers);
            Ok(Response { status, headers, body: Body::Stream(body) })
        }
        Err(error) => {
            let (status, flag) =
                if error == FetchError::Timeout { (504, "origin_timeout") } else { (502, "origin_unreachable") };
            record.flag(flag);
            Ok(error_response(request, status, &Reason::Unavailable.for_viewer()))
        }
    }
}

fn error_response<S>(request: &Request, status: u16, error: &str) -> Response<Body<S>> {
    let body = format!("{}\n", serde_json::json!({ "error": error, "request_id": request.id }));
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
