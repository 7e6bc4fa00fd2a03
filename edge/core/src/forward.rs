//! Answering a request that was allowed.

use crate::bundle::Handover;
use crate::carrier::Carrier;
use crate::decide::Grant;
use crate::documents::{self, Failure};
use crate::host::{FetchError, Host};
use crate::http::{Body, Headers, Request, Response};
use crate::log::LogRecord;
use crate::manifest::Format;
use crate::reason::{Reason, Refusal};
use crate::renewal::{self, Offer};
use crate::serve::error_response;

type Answer<H> = Result<Response<Body<<H as Host>::Body>>, Refusal>;

pub(crate) async fn answer<H: Host>(
    grant: &Grant<'_>,
    request: &Request,
    host: &H,
    record: &mut LogRecord,
) -> Answer<H> {
    // These go on after the platform's cache, and never into it.
    let Offer { headers: mut extra, redirect: renewed } =
        renewal::offer(grant, request.now_ms, record).unwrap_or_default();
    let named = Format::by_name(&grant.url.path);
    let is_named_manifest = named == Some(Format::Manifest);
    let redirected =
        renewed.or_else(|| is_named_manifest.then(|| hand_over(grant, request, &mut extra, record)).flatten());
    let mut response = match redirected {
        Some(to) => redirect(to),
        None => content(grant, named, request, host, record).await?,
    };
    if !is_named_manifest
        && grant.token.as_ref().is_some_and(|(candidate, _)| candidate.carrier == Carrier::Query)
        && Format::by_type(&response.headers) == Some(Format::Manifest)
        && let Some(to) = hand_over(grant, request, &mut extra, record)
    {
        response = redirect(to);
    }
    if extra.iter().next().is_some() {
        // From the browser's cache, it would hand the player an old token.
        response.headers.set("cache-control", "private, no-store");
    }
    extra.iter().for_each(|(name, value)| response.headers.append(name, value));
    if let Some(kind) = grant.warning {
        response.headers.set("catgate-warning", kind.to_string());
    }
    Ok(response)
}

/// A manifest's query is not inherited by the URLs in it, so a token there must move: by a redirect, or to a cookie.
fn hand_over(grant: &Grant, request: &Request, extra: &mut Headers, record: &mut LogRecord) -> Option<(u16, String)> {
    let (candidate, token) = grant.token.as_ref().filter(|(candidate, _)| candidate.carrier == Carrier::Query)?;
    let bundle = &grant.edge.bundle;
    match (bundle.manifests.handover, bundle.carriers.path.first(), bundle.carriers.cookie.first()) {
        (Handover::Redirect, Some(name), _) => {
            record.flag("handover");
            return Some((307, format!("/{name}/{}{}", candidate.url_safe(), grant.url.target())));
        }
        (Handover::Cookie, _, Some(name)) if extra.joined("set-cookie").is_none() => {
            record.flag("handover");
            let seconds = token.claims().exp_ms.map(|exp| exp.saturating_sub(request.now_ms) / 1000 + 1);
            extra.append("set-cookie", renewal::cookie(grant, name, &candidate.url_safe(), seconds, &[]));
        }
        _ => {}
    }
    None
}

async fn content<H: Host>(
    grant: &Grant<'_>,
    named: Option<Format>,
    request: &Request,
    host: &H,
    record: &mut LogRecord,
) -> Answer<H> {
    let unavailable = || Reason::Unavailable.for_viewer();
    let (status, flag, error) = match documents::fetch(grant, named, request, host, record).await {
        Ok(response) => return Ok(response),
        Err(Failure::Refused(refusal)) => return Err(refusal),
        Err(Failure::Withheld(status)) => (status, "origin_error", "origin_error".into()),
        Err(Failure::Origin(FetchError::Timeout)) => (504, "origin_timeout", unavailable()),
        Err(Failure::Origin(FetchError::Unreachable)) => (502, "origin_unreachable", unavailable()),
        Err(Failure::Origin(FetchError::TooLarge)) => {
            record.note_error("the manifest is too large to edit");
            (502, "manifest_too_large", unavailable())
        }
        Err(Failure::Uneditable(cause)) => {
            record.note_error(&format!("the manifest cannot be edited: {cause}"));
            (502, "manifest_uneditable", unavailable())
        }
    };
    record.flag(flag);
    Ok(error_response(request, status, &error))
}

fn redirect<S>((status, location): (u16, String)) -> Response<Body<S>> {
    let headers =
        Headers::from_iter([("location", location.as_str()), ("cache-control", "no-store"), ("content-length", "0")]);
    Response { status, headers, body: Body::Bytes(Vec::new()) }
}
