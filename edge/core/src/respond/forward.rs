//! Passing on a request that is only observed, and the origin's answer to it, with as little changed as is safe.

use super::failure::{Failure, received};
use super::grant::Grant;
use super::origin::FORWARDED;
use super::{documents, relay, screen};
use crate::base::headers::Headers;
use crate::base::host::Host;
use crate::base::http::{Body, Request, Response};
use crate::config::{Bundle, Edge, Upstream};
use crate::log::LogRecord;
use crate::request::as_sent::AsSent;
use crate::request::format::Format;
use crate::upstream::errand::Errand;

/// Each make of cache has headers of its own that override `Cache-Control`.
const IN_CACHES_NAMES: [&str; 5] = ["-cache", "accel-", "cache-tag", "edge-control", "surrogate-"];

pub(crate) struct Forward<'e> {
    pub edge: &'e Edge,
    pub origin: Upstream<'e>,
    pub method: &'static str,
    pub as_sent: AsSent,
    /// What its name says that the file is.
    pub named: Option<Format>,
    /// Whether the origin's credential goes with it.
    pub is_vouched_for: bool,
    /// Where enforcing would have allowed it.
    pub grant: Option<Box<Grant<'e>>>,
}

pub(crate) fn as_sent(request: &Request, bundle: &Bundle, record: &LogRecord) -> AsSent {
    AsSent::new(request, bundle, record.client_ip, &FORWARDED)
}

impl Forward<'_> {
    pub async fn fetch<H: Host>(
        &self,
        request: &Request,
        host: &H,
        record: &mut LogRecord,
    ) -> Result<Response<Body<H::Body>>, Failure> {
        let (edge, AsSent { target, headers, .. }) = (self.edge, &self.as_sent);
        let usual = Errand::new(self.method, target.clone(), headers.clone());
        let mut errand = Errand { is_personal: true, is_vouched_for: self.is_vouched_for, ..usual };
        // What an origin gives out with no credential of ours, it would give to the viewer with no edge.
        let is_screened = |origin: Upstream| self.is_vouched_for && origin.has_credential();
        let reads_documents = is_screened(self.origin) && screen::reads_documents(&edge.bundle, self.origin);
        if reads_documents && self.named.is_some() {
            documents::ask_for_all(&mut errand, false);
        }
        let (mut origin, mut response) = received(errand.send(edge, self.origin, request, host).await, record)?;
        let format = self.named.or(Format::by_type(&response.headers));
        if reads_documents
            && self.named.is_none()
            && format.is_some()
            && !documents::is_editable(&response, errand.method)
        {
            documents::ask_for_all(&mut errand, false);
            (origin, response) = received(errand.send(edge, self.origin, request, host).await, record)?;
        }
        if self.is_vouched_for && origin.is_bucket() {
            screen::check_object(response.status, &response.headers, record)?;
        }
        let (mut response, lost_secret) = if is_screened(origin)
            && screen::is_needed(&edge.bundle, origin, response.status)
        {
            screen::screen(edge, origin, response, format.is_some(), host).await?
        } else {
            (Response { status: response.status, headers: response.headers, body: Body::Stream(response.body) }, false)
        };
        // A URL that has lost its signature works only through the edge.
        if let (true, 200, Some(grant), Some(format), Body::Bytes(bytes)) =
            (lost_secret, response.status, &self.grant, format, &mut response.body)
        {
            *bytes =
                documents::edit(grant, origin, format, false, std::mem::take(bytes), &mut response.headers, record)?;
            response.headers.set("content-length", bytes.len().to_string());
        }
        relay_headers(origin, &mut response.headers);
        Ok(response)
    }
}

/// Cookies, CORS and the origin's own headers stay. No shared cache may keep what one viewer's token fetched.
fn relay_headers(origin: Upstream, headers: &mut Headers) {
    relay::forget_connection(headers);
    headers.retain(|name| {
        !(IN_CACHES_NAMES.iter().any(|part| name.contains(part))
            || ["catgate-", "proxy-"].iter().any(|start| name.starts_with(start))
            || origin.auth.is_some_and(|auth| auth.header.eq_ignore_ascii_case(name)))
    });
    relay::keep_from_shared_caches(headers);
}
