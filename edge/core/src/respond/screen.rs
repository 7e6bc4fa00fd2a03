//! Keeping an origin's credential out of what the viewer gets. Servers echo a request in errors, redirects and manifests.

use std::io::Read;

use flate2::bufread::MultiGzDecoder;
use memchr::memmem;
use percent_encoding::utf8_percent_encode;

use super::failure::Failure;
use super::relay;
use crate::base::headers::Headers;
use crate::base::host::{FetchError, Host};
use crate::base::http::{Body, Response};
use crate::base::limits;
use crate::base::text::lossy;
use crate::base::url::{RESERVED, decode};
use crate::config::{Bundle, Edge, SecretId, Upstream};
use crate::log::LogRecord;

/// Shorter text turns up in a manifest by chance.
const SHORTEST_SECRET: usize = 16;
const MOST_ERROR_BYTES: usize = 64 * 1024;

/// Whether a success from this origin is screened. A manifest may hold the signed URLs of any of the origins.
pub(super) fn reads_documents(bundle: &Bundle, origin: Upstream) -> bool {
    (origin.named.is_some() && origin.has_credential()) || bundle.origins.iter().any(|other| other.query.is_some())
}

pub(super) fn is_needed(bundle: &Bundle, origin: Upstream, status: u16) -> bool {
    reads_documents(bundle, origin) || (origin.has_credential() && !is_success(status))
}

fn is_success(status: u16) -> bool {
    matches!(status, 200..300 | 304)
}

/// For the answer to a request that a bucket's credential went with. Only an object may pass.
pub(super) fn check_object(status: u16, headers: &Headers, record: &mut LogRecord) -> Result<(), Failure> {
    // Where the origin's URL names no bucket, `/name` lists one. An object has a validator, and a listing has none.
    let is_listing = headers.text("content-type").is_some_and(|kind| kind.contains("/xml"))
        && ["etag", "last-modified"].iter().all(|name| headers.lines(name).next().is_none());
    match status {
        200 | 206 if is_listing => Err(Failure::Withheld(404)),
        _ if is_success(status) => Ok(()),
        404 | 410 | 412 | 416 | 429 | 500.. => Err(Failure::Withheld(status)),
        // A refusal of the edge is no verdict on the viewer.
        _ => {
            record.note_error(&format!("the origin answered {status}"));
            Err(Failure::Withheld(502))
        }
    }
}

/// Drops each header that holds a secret, and takes any out of an error page or a document. Also says whether it
/// changed the body.
pub(super) async fn screen<H: Host>(
    edge: &Edge,
    origin: Upstream<'_>,
    Response { status, headers, body }: Response<H::Body>,
    is_document: bool,
    host: &H,
) -> Result<(Response<Body<H::Body>>, bool), Failure> {
    let secrets = Spellings::of(edge, origin);
    let mut headers: Headers = headers.iter().filter(|(_, value)| !secrets.are_in(value)).collect();
    let length = headers.text("content-length").and_then(|length| length.parse::<u64>().ok());
    let limit = match status {
        200 if is_document && length <= Some(limits::MANIFEST_BYTES as u64) => limits::MANIFEST_BYTES,
        _ if is_success(status) => return Ok((Response { status, headers, body: Body::Stream(body) }, false)),
        _ => MOST_ERROR_BYTES,
    };
    let read = host.read_body(body, limit).await;
    let plain = read.as_ref().map_err(|&error| error).and_then(|bytes| unpack(bytes, &headers, limit));
    let replacement = match plain {
        Ok(Some(plain)) => secrets.are_in(&plain).then(|| secrets.remove_from(plain)),
        Ok(None) if status == 200 => None,
        Err(error) if status == 200 => return Err(error.into()),
        // The status says enough.
        Ok(None) | Err(_) => Some(Vec::new()),
    };
    if let Some(bytes) = &replacement {
        relay::forget_bytes(&mut headers);
        headers.set("content-length", bytes.len().to_string());
    }
    let is_changed = replacement.is_some();
    Ok((Response { status, headers, body: Body::Bytes(replacement.or(read.ok()).unwrap_or_default()) }, is_changed))
}

/// `None` in an encoding that we cannot undo.
fn unpack(bytes: &[u8], headers: &Headers, limit: usize) -> Result<Option<Vec<u8>>, FetchError> {
    let mut plain = Vec::new();
    match headers.text("content-encoding").map(|encoding| encoding.to_ascii_lowercase()).as_deref() {
        None | Some("identity") => plain.extend_from_slice(bytes),
        Some("gzip" | "x-gzip")
            if MultiGzDecoder::new(bytes).take(limit as u64 + 1).read_to_end(&mut plain).is_ok() => {}
        Some(_) => return Ok(None),
    }
    if plain.len() > limit { Err(FetchError::TooLarge) } else { Ok(Some(plain)) }
}

/// The forms in which a server may repeat a secret. Those that leave a tidy URL behind come first.
struct Spellings(Vec<String>);

impl Spellings {
    fn of(edge: &Edge, origin: Upstream) -> Self {
        let text = |id: &SecretId| edge.secret(id).ok().map(|bytes| lossy(&bytes).into_owned());
        let sigv4 = origin.named.and_then(|named| named.sigv4.as_ref());
        let of_sigv4 = sigv4.into_iter().flat_map(|sigv4| sigv4.session_token.iter().chain([&sigv4.secret_access_key]));
        let mut secrets: Vec<_> =
            origin.auth.map(|auth| &auth.secret).into_iter().chain(of_sigv4).filter_map(text).collect();
        let mut spellings = Vec::new();
        for query in edge.bundle.origins.iter().filter_map(|other| text(other.query.as_ref()?)) {
            for joint in ["&", "&amp;", "\\u0026"] {
                let query = query.replace('&', joint);
                spellings.extend([format!("{query}{joint}"), format!("{joint}{query}"), format!("?{query}")]);
            }
            // The others are versions, dates and permissions, which a manifest may hold for reasons of its own.
            let values = || query.split('&').map(|parameter| parameter.split_once('=').unwrap_or(("", parameter)));
            let signature =
                values().find(|&(name, _)| name == "sig").or_else(|| values().max_by_key(|(_, value)| value.len()));
            secrets.extend(signature.map(|(_, value)| value.to_owned()));
        }
        for secret in secrets {
            let decoded = decode(&secret).into_owned();
            spellings.extend([secret, utf8_percent_encode(&decoded, RESERVED).to_string(), decoded.clone()]);
            // These survive any way of escaping.
            spellings.extend(decoded.split(|character: char| !character.is_ascii_alphanumeric()).map(String::from));
        }
        spellings.retain(|spelling| spelling.len() >= SHORTEST_SECRET);
        Self(spellings)
    }

    fn are_in(&self, text: &[u8]) -> bool {
        self.0.iter().any(|spelling| memmem::find(text, spelling.as_bytes()).is_some())
    }

    fn remove_from(&self, text: Vec<u8>) -> Vec<u8> {
        self.0.iter().fold(text, |text, spelling| {
            let (mut kept, mut rest) = (Vec::with_capacity(text.len()), text.as_slice());
            while let Some((before, found)) =
                memmem::find(rest, spelling.as_bytes()).and_then(|at| rest.split_at_checked(at))
            {
                kept.extend_from_slice(before);
                rest = found.get(spelling.len()..).unwrap_or_default();
            }
            kept.extend_from_slice(rest);
            kept
        })
    }
}
