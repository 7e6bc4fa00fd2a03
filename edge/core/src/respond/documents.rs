//! Fetching from the origin: a segment streams through unread, and a document that names other files is edited.

use super::failure::{Failure, received};
use super::grant::Grant;
use super::{relay, screen};
use crate::base::headers::Headers;
use crate::base::host::{FetchError, Host};
use crate::base::http::{Body, ByteRange, Request, Response};
use crate::base::limits;
use crate::base::reason::Reason;
use crate::config::{Handover, Route, Upstream};
use crate::log::LogRecord;
use crate::request::carrier::Carrier;
use crate::request::format::Format;
use crate::respond::manifest::{Cap, Editor, Fault, Links, Ticket};
use crate::rules::quality::{self, Listing};
use crate::upstream::errand::Errand;

/// A smaller body fits in one packet as it is.
const LEAST_COMPRESSED_BYTES: usize = 1024;

/// `named` is what the path's name says that the file is.
pub(crate) async fn fetch<H: Host>(
    grant: &Grant<'_>,
    named: Option<Format>,
    request: &Request,
    host: &H,
    record: &mut LogRecord,
) -> Result<Response<Body<H::Body>>, Failure> {
    let (edge, cap) = (grant.edge, cap(grant));
    let origin = grant.origin().ok_or(FetchError::Unreachable)?;
    if let Some(cause) = grant.mark.as_ref().and_then(|mark| mark.first_failure.as_ref()) {
        record.fall_back(cause);
    }
    let must_be_manifest =
        cap.and(grant.route).is_some_and(|route| quality::listing(route, &grant.url.path) == Listing::PerhapsManifest);
    let edits = edge.bundle.manifests.rewrite || cap.is_some();
    let screens = || edge.bundle.servers_of(grant.route).any(|server| screen::reads_documents(&edge.bundle, server));
    let reads = grant.mark.is_none() && (edits || screens());
    let (mut origin, mut asks_for_all) = (origin, reads && (named.is_some() || must_be_manifest));
    let (response, format) = loop {
        let mut errand = grant.errand(request);
        if asks_for_all {
            ask_for_all(&mut errand, cap.is_some());
        }
        let response;
        (origin, response) = received(errand.send(edge, origin, request, host).await, record)?;
        let typed = Format::by_type(&response.headers);
        let format = if typed == Some(Format::Manifest) { typed } else { named.or(typed) }.filter(|_| reads);
        // A document that only its media type gave away may have come in a form that cannot be edited.
        if format.is_none() || asks_for_all || is_editable(&response, grant.method) {
            break (response, format);
        }
        asks_for_all = true;
    };

    if origin.is_bucket() {
        screen::check_object(response.status, &response.headers, record)?;
    }
    if let Some(status) = grant.withheld(response.status, &response.headers) {
        return Err(Failure::Withheld(status));
    }
    let Response { status, mut headers, body } = match screen::is_needed(&edge.bundle, origin, response.status) {
        true => Box::pin(screen::screen(edge, origin, response, format.is_some(), host)).await?.0,
        false => Response { status: response.status, headers: response.headers, body: Body::Stream(response.body) },
    };
    let length = || headers.text("content-length").and_then(|length| length.parse::<u64>().ok());
    let is_too_long = format.is_some() && length() > Some(limits::MANIFEST_BYTES as u64);
    if must_be_manifest && status < 300 && (status != 200 || format.is_none() || is_too_long) {
        return Err(Failure::Refused(quality::unlisted()));
    }
    relay::response_headers(grant, origin, &mut headers);
    if ["location", "link"].iter().any(|name| headers.lines(name).next().is_some()) {
        relay::lead_urls(&Links::new(&edge.bundle, origin, &grant.url, ticket(grant, None)), &mut headers);
    }
    match format.filter(|_| status == 200).map(|format| (format, is_too_long)) {
        None | Some((Format::Companion, true)) => Ok(Response { status, headers, body }),
        Some((Format::Manifest, true)) => Err(FetchError::TooLarge.into()),
        Some((format, false)) => {
            let mut bytes = match body {
                Body::Bytes(bytes) => bytes,
                Body::Stream(body) => host.read_body(body, limits::MANIFEST_BYTES).await?,
            };
            if edits {
                bytes = edit(grant, origin, format, must_be_manifest, bytes, &mut headers, record)?;
            }
            Ok(deliver(request, headers, bytes, host))
        }
    }
}

/// The token's `max_height`, where the route enforces it.
fn cap(grant: &Grant) -> Option<u32> {
    let lines = grant.token.as_ref()?.1.claims().max_height;
    lines.filter(|_| !grant.is_uncapped && grant.route.is_some_and(Route::caps_quality))
}

/// How the token travels from a document of this format, or from a redirect.
fn ticket<'g>(grant: &'g Grant, format: Option<Format>) -> Ticket<'g> {
    let (bundle, prefix) = (&grant.edge.bundle, grant.path_prefix().unwrap_or_default());
    let Some(candidate) = grant.carried() else { return Ticket { sent_under: Some("/"), ..Ticket::default() } };
    // A cookie of ours is sent only inside the path token's prefix, or else inside the title.
    let by_cookie = if prefix.is_empty() { grant.title_folder() } else { "/" };
    let is_handed_over = grant.token.is_some() && format == Some(Format::Manifest);
    let sent_under = match (candidate.carrier, bundle.manifests.handover) {
        (Carrier::Header | Carrier::Path, _) => Some("/"),
        (Carrier::Cookie, _) => Some(by_cookie),
        (Carrier::Query, Handover::Cookie) if is_handed_over && !bundle.carriers.cookie.is_empty() => Some(by_cookie),
        (Carrier::Query, Handover::None) if format == Some(Format::Manifest) => Some("/"),
        (Carrier::Query, _) => None,
    };
    let is_left_in_query = candidate.carrier == Carrier::Query && bundle.manifests.handover == Handover::None;
    Ticket { prefix, token: Some(candidate.url_safe()), sent_under, is_left_in_query }
}

pub(super) fn edit(
    grant: &Grant,
    origin: Upstream,
    format: Format,
    must_be_manifest: bool,
    original: Vec<u8>,
    headers: &mut Headers,
    record: &mut LogRecord,
) -> Result<Vec<u8>, Failure> {
    let bundle = &grant.edge.bundle;
    let editor = Editor {
        links: Links::new(bundle, origin, &grant.url, ticket(grant, Some(format))),
        leads: bundle.manifests.rewrite,
        cap: cap(grant).map(|lines| Cap::new(&bundle.routes, lines)),
    };
    let edited = editor.edit(&original, headers.text("content-encoding").as_deref());
    if editor.cap.as_ref().is_some_and(Cap::met_unlisted) {
        record.flag("rendition_unlisted");
    }
    match edited {
        Ok(Some(edited)) => {
            relay::forget_bytes(headers);
            relay::guard_token(&editor.links, headers);
            Ok(edited)
        }
        Ok(None) => Ok(original),
        Err(Fault::Unrecognised | Fault::Undecodable(_)) if must_be_manifest => {
            Err(Failure::Refused(quality::unlisted()))
        }
        // Most JSON and XML is nothing of ours.
        Err(Fault::Unrecognised | Fault::Undecodable(_)) if format == Format::Companion => Ok(original),
        Err(Fault::Unrecognised) => {
            record.flag("manifest_unedited");
            Ok(original)
        }
        Err(Fault::Uneditable(cause) | Fault::Undecodable(cause)) => Err(Failure::Uneditable(cause)),
        Err(Fault::TooLarge) => Err(FetchError::TooLarge.into()),
        Err(Fault::NothingLeft) => {
            Err(Failure::Refused(Reason::Quality.because("the token's cap leaves no rendition with a picture")))
        }
    }
}

pub(super) fn is_editable<B>(response: &Response<B>, method: &str) -> bool {
    let is_readable = response.headers.text("content-encoding").is_none_or(|encoding| encoding == "gzip");
    response.status != 206 && (response.status != 200 || (method == "GET" && is_readable))
}

/// Editing takes all of a document, in an encoding that we can undo. A copy cached under another cap is stale.
pub(super) fn ask_for_all(outgoing: &mut Errand, is_capped: bool) {
    let encoding = if accepts_gzip(&outgoing.headers) { "gzip" } else { "identity" };
    outgoing.method = "GET";
    outgoing.headers.retain(|name| !(matches!(name, "range" | "if-range") || (is_capped && name.starts_with("if-"))));
    outgoing.headers.set("accept-encoding", encoding);
}

fn accepts_gzip(headers: &Headers) -> bool {
    headers.text("accept-encoding").unwrap_or_default().split(',').any(|coding| {
        let (name, weight) = coding.split_once(';').unwrap_or((coding, ""));
        let is_zero = |weight: &str| weight.contains('0') && weight.bytes().all(|byte| matches!(byte, b'0' | b'.'));
        name.trim().eq_ignore_ascii_case("gzip") && !weight.trim().strip_prefix("q=").is_some_and(is_zero)
    })
}

/// A document that the edge holds whole: cut to the viewer's `Range` as the origin would have, or else compressed.
fn deliver<H: Host>(request: &Request, mut headers: Headers, mut bytes: Vec<u8>, host: &H) -> Response<Body<H::Body>> {
    let (size, mut status) = (bytes.len() as u64, 200);
    let asked = request.headers.text("range").filter(|_| request.headers.joined("if-range").is_none());
    match asked.as_deref().map(|range| (ByteRange::parse(range, Some(size)), ByteRange::parse(range, None))) {
        Some((Some(ByteRange { first, last }), _)) => {
            headers.set("content-range", format!("bytes {first}-{last}/{size}"));
            bytes.truncate(last as usize + 1);
            bytes.drain(..first as usize);
            status = 206;
        }
        Some((None, Some(_))) => {
            headers.set("content-range", format!("bytes */{size}"));
            headers.remove("content-encoding");
            (status, bytes) = (416, Vec::new());
        }
        _ => {}
    }
    headers.set("content-length", bytes.len().to_string());
    if status == 200 && bytes.len() >= LEAST_COMPRESSED_BYTES && headers.joined("content-encoding").is_none() {
        relay::vary_by_encoding(&mut headers);
        if accepts_gzip(&request.headers) {
            relay::loosen_validators(&mut headers);
            headers.remove("content-length");
            bytes = host.compress(&mut headers, bytes);
        }
    }
    Response { status, headers, body: Body::Bytes(bytes) }
}
