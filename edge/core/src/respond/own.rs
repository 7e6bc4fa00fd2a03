//! The responses that the edge writes itself: refusals, failures and redirects.

use super::catif::Reaction;
use super::failure::Failure;
use crate::base::headers::Headers;
use crate::base::host::FetchError;
use crate::base::http::{Body, Request, Response};
use crate::base::reason::{Reason, Refusal};
use crate::base::text::json_string;
use crate::log::LogRecord;

pub(crate) fn refuse<S>(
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
        if reaction.has_new_token {
            record.flag("catif_minted");
        }
        reaction.headers.iter().for_each(|(name, value)| response.headers.set(name, value));
    }
    response
}

/// For a request that was allowed, and that the origin's answer did not satisfy.
pub(crate) fn fail<S>(request: &Request, failure: Failure, record: &mut LogRecord) -> Response<Body<S>> {
    let (status, flag) = match failure {
        Failure::Refused(refusal) => return refuse(request, &refusal, None, record),
        Failure::Withheld(status) => {
            record.flag("origin_error");
            return error_response(request, status, "origin_error");
        }
        Failure::Origin(FetchError::Timeout) => (504, "origin_timeout"),
        Failure::Origin(FetchError::Unreachable) => (502, "origin_unreachable"),
        Failure::Origin(FetchError::TooLarge) => {
            record.note_error("the manifest is too large to edit");
            (502, "manifest_too_large")
        }
        Failure::Uneditable(cause) => {
            record.note_error(&format!("the manifest cannot be edited: {cause}"));
            (502, "manifest_uneditable")
        }
    };
    record.flag(flag);
    error_response(request, status, &Reason::Unavailable.for_viewer())
}

pub(crate) fn redirect<S>((status, location): (u16, String)) -> Response<Body<S>> {
    let headers =
        Headers::from_iter([("location", location.as_str()), ("cache-control", "no-store"), ("content-length", "0")]);
    Response { status, headers, body: Body::Bytes(Vec::new()) }
}

fn error_response<S>(request: &Request, status: u16, error: &str) -> Response<Body<S>> {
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
