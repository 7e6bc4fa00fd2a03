//! Answering a request that was allowed.

use crate::bundle::Handover;
use crate::carrier::Carrier;
use crate::decide::Grant;
use crate::host::{FetchError, Host};
use crate::http::{Body, ByteRange, Headers, OriginRequest, Request, Response};
use crate::limits;
use crate::log::LogRecord;
use crate::manifest::{Editor, Format, Unedited};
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
    let is_named_manifest = Format::by_name(&grant.url.path).is_some();
    let redirected =
        renewed.or_else(|| is_named_manifest.then(|| hand_over(grant, request, &mut extra, record)).flatten());
    let mut response = match redirected {
        Some(to) => redirect(to),
        None => content(grant, request, host, record).await?,
    };
    if !is_named_manifest
        && grant.token.as_ref().is_some_and(|(candidate, _)| candidate.carrier == Carrier::Query)
        && Format::by_type(&response.headers).is_some()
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

async fn content<H: Host>(grant: &Grant<'_>, request: &Request, host: &H, record: &mut LogRecord) -> Answer<H> {
    let outgoing = grant.origin_request(request)?;
    let (status, flag) = match fetch(grant, request, outgoing, host, record).await {
        Ok(response) => return Ok(response),
        Err(Failure::Refused(refusal)) => return Err(refusal),
        Err(Failure::Origin(FetchError::Timeout)) => (504, "origin_timeout"),
        Err(Failure::Origin(FetchError::Unreachable)) => (502, "origin_unreachable"),
        Err(Failure::Origin(FetchError::TooLarge)) => (502, "manifest_too_large"),
    };
    record.flag(flag);
    Ok(error_response(request, status, &Reason::Unavailable.for_viewer()))
}

enum Failure {
    Origin(FetchError),
    Refused(Refusal),
}

impl From<FetchError> for Failure {
    fn from(error: FetchError) -> Self {
        Self::Origin(error)
    }
}

/// Editing takes all of a manifest, in an encoding that we can undo. A copy cached under another cap is stale.
fn ask_for_all(outgoing: &mut OriginRequest, editor: &Editor) {
    let takes_gzip = outgoing.headers.text("accept-encoding").is_some_and(|accepted| accepts_gzip(&accepted));
    outgoing.method = "GET";
    outgoing
        .headers
        .retain(|name| !(matches!(name, "range" | "if-range") || (editor.has_cap() && name.starts_with("if-"))));
    outgoing.headers.set("accept-encoding", if takes_gzip { "gzip" } else { "identity" });
}

async fn fetch<H: Host>(
    grant: &Grant<'_>,
    request: &Request,
    mut outgoing: OriginRequest,
    host: &H,
    record: &mut LogRecord,
) -> Result<Response<Body<H::Body>>, Failure> {
    let named_format = Format::by_name(&grant.url.path);
    let mut editor = named_format.and_then(|_| Editor::for_grant(grant));
    if let Some(editor) = &editor {
        ask_for_all(&mut outgoing, editor);
    }
    let mut response = host.fetch(&outgoing).await?;
    // A manifest that only its media type gave away may have come in a form that cannot be edited.
    if named_format.is_none() && Format::by_type(&response.headers).is_some() {
        editor = Editor::for_grant(grant);
        let is_editable = response.status != 206
            && response.headers.text("content-encoding").is_none_or(|encoding| encoding == "gzip");
        if let Some(editor) = editor.as_ref().filter(|_| !is_editable) {
            ask_for_all(&mut outgoing, editor);
            response = host.fetch(&outgoing).await?;
        }
    }
    let Response { status, mut headers, body } = response;
    if let Some(status) = grant.withheld(status, &headers) {
        record.flag("origin_error");
        return Ok(error_response(request, status, "origin_error"));
    }
    grant.relay(&mut headers);
    let format = editor.as_ref().and_then(|_| named_format.or_else(|| Format::by_type(&headers)));
    let Some((editor, format)) = editor.zip(format).filter(|_| status == 200 && outgoing.method == "GET") else {
        return Ok(Response { status, headers, body: Body::Stream(body) });
    };
    if headers.text("content-length").and_then(|length| length.parse::<u64>().ok())
        > Some(limits::MANIFEST_BYTES as u64)
    {
        record.flag("manifest_unedited");
        return Ok(Response { status, headers, body: Body::Stream(body) });
    }

    let original = host.read_body(body, limits::MANIFEST_BYTES).await?;
    let bytes = match editor.edit(format, &original, headers.text("content-encoding").as_deref()) {
        Ok(edited) => {
            headers.retain(|name| {
                !matches!(name, "content-encoding" | "etag" | "last-modified" | "content-md5")
                    && !name.ends_with("digest")
            });
            edited
        }
        Err(Unedited::Refused(refusal)) => return Err(Failure::Refused(refusal)),
        Err(Unedited::Fine) => original,
        Err(Unedited::Unreadable) => {
            record.flag("manifest_unedited");
            original
        }
    };
    Ok(in_range(request, headers, bytes))
}

fn accepts_gzip(accepted: &str) -> bool {
    accepted.split(',').any(|coding| {
        let (name, weight) = coding.split_once(';').unwrap_or((coding, ""));
        let is_zero = |weight: &str| weight.contains('0') && weight.bytes().all(|byte| matches!(byte, b'0' | b'.'));
        name.trim().eq_ignore_ascii_case("gzip") && !weight.trim().strip_prefix("q=").is_some_and(is_zero)
    })
}

/// A manifest that the edge holds whole, cut to the viewer's `Range` as the origin would have.
fn in_range<S>(request: &Request, mut headers: Headers, bytes: Vec<u8>) -> Response<Body<S>> {
    let size = bytes.len() as u64;
    let asked = request.headers.text("range").filter(|_| request.headers.joined("if-range").is_none());
    let (status, bytes) =
        match asked.as_deref().map(|range| (ByteRange::parse(range, Some(size)), ByteRange::parse(range, None))) {
            Some((Some(ByteRange { first, last }), _)) => {
                headers.set("content-range", format!("bytes {first}-{last}/{size}"));
                (206, bytes.get(first as usize..=last as usize).unwrap_or_default().to_vec())
            }
            Some((None, Some(_))) => {
                headers.set("content-range", format!("bytes */{size}"));
                headers.remove("content-encoding");
                (416, Vec::new())
            }
            _ => (200, bytes),
        };
    headers.set("content-length", bytes.len().to_string());
    Response { status, headers, body: Body::Bytes(bytes) }
}

fn redirect<S>((status, location): (u16, String)) -> Response<Body<S>> {
    let headers =
        Headers::from_iter([("location", location.as_str()), ("cache-control", "no-store"), ("content-length", "0")]);
    Response { status, headers, body: Body::Bytes(Vec::new()) }
}
