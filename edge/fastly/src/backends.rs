//! Sending a request to a backend, through Fastly's cache where the core allows that.

use std::cell::RefCell;
use std::time::{Duration, Instant};

use catgate_core::caching::{Answer, BRIEF, Extent, LARGEST_BYTES};
use catgate_core::{Cache, Destination, FetchError, Headers, ORIGIN_TIMEOUT, OriginRequest, Response};
use fastly::Backend;
use fastly::http::request::{PendingRequest, PollResult, SendError, SendErrorCause};
use fastly::http::{CandidateResponse, Method, Url};
use fastly::shielding::Shield;
use sha2::{Digest, Sha256};

use crate::pieces;
use crate::transfer::{fields, headers_of};

/// One sandbox's backends.
#[derive(Default)]
pub struct Backends {
    /// By site. A sandbox cannot ask for the same one twice.
    shields: RefCell<Vec<(String, Backend)>>,
}

impl Backends {
    pub fn send(&self, request: &OriginRequest) -> Result<Response<fastly::Response>, FetchError> {
        let backend = self.find(&request.destination).ok_or(FetchError::Unreachable)?;
        let (key, is_default) = match &request.cache {
            Cache::ByUrl => (&request.url, request.destination == Destination::Origin),
            Cache::ByKey(key) => (key, false),
            Cache::Bypass => return pass(request, &backend),
        };
        match Extent::of(request.method, &request.headers) {
            // Fastly does not say what its own key covers, and two origins may have the same path.
            Extent::Whole => read_through(request, key, !is_default, &backend),
            // Fastly's HTTP cache would fetch the whole file, and takes none over 100 MB.
            Extent::Piece(piece) => pieces::fetch(piece, key, request.timeout, || pass(request, &backend)),
            Extent::Other => pass(request, &backend),
        }
    }

    fn find(&self, destination: &Destination) -> Option<Backend> {
        let Destination::Shield(site) = destination else { return Backend::from_name(&destination.backend()).ok() };
        let mut shields = self.shields.borrow_mut();
        if !shields.iter().any(|(known, _)| known == site) {
            let shield = Shield::new(site).ok()?.with_first_byte_timeout(ORIGIN_TIMEOUT);
            shields.push((site.clone(), shield.encrypted_backend().ok()?));
        }
        shields.iter().find(|(known, _)| known == site).map(|(_, backend)| backend.clone())
    }
}

fn outgoing(request: &OriginRequest) -> Result<fastly::Request, FetchError> {
    let url = Url::parse(&request.url).or(Err(FetchError::Unreachable))?;
    let mut outgoing = fastly::Request::new(if request.method == "HEAD" { Method::HEAD } else { Method::GET }, url);
    fields(&request.headers).for_each(|(name, value)| outgoing.append_header(name, value));
    Ok(outgoing)
}

fn pass(request: &OriginRequest, backend: &Backend) -> Result<Response<fastly::Response>, FetchError> {
    wait(outgoing(request)?.with_pass(true).send_async(backend), request)
}

fn read_through(
    request: &OriginRequest,
    key: &str,
    overrides_key: bool,
    backend: &Backend,
) -> Result<Response<fastly::Response>, FetchError> {
    let keyed = || {
        let mut outgoing = outgoing(request)?;
        if overrides_key {
            outgoing.set_cache_key(Sha256::digest(key).to_vec());
        }
        Ok(outgoing)
    };
    let url = key.to_owned();
    let limited = keyed()?.with_lookup_timeout(request.timeout).with_after_send(move |candidate| {
        limit(&url, candidate);
        Ok(())
    });
    match limited.send_async(backend) {
        // Viceroy has no HTTP cache.
        Err(error) if matches!(error.root_cause(), SendErrorCause::HttpCacheApiUnsupported) => {
            wait(keyed()?.send_async(backend), request)
        }
        sent => wait(sent, request),
    }
}

/// A lifetime set before the answer is known would override the origin's, for errors too.
fn limit(url: &str, candidate: &mut CandidateResponse) {
    let headers: Headers = candidate.get_headers().map(|(name, value)| (name, value.as_bytes())).collect();
    let answer = Answer { url, status: candidate.get_status().as_u16(), headers: &headers };
    let longest = if answer.length() > Some(LARGEST_BYTES) { Some(Duration::ZERO) } else { answer.longest() };
    match longest {
        // A failure is left alone, so that Fastly can go on with a stale copy where the origin allows that.
        _ if answer.status >= 500 => {}
        // A note that it is not kept lets those who wait go together, and not one at a time.
        Some(Duration::ZERO) => {
            candidate.set_uncacheable(true);
            candidate.set_ttl(BRIEF);
        }
        Some(longest) => {
            candidate.set_ttl(candidate.get_ttl().min(longest.saturating_sub(candidate.get_age())));
            candidate.set_stale_while_revalidate(Duration::ZERO);
        }
        None => {}
    }
}

/// The usual limit is the backend's own. Fastly has none for one request, so a shorter one means looking now and then.
fn wait(
    sent: Result<PendingRequest, SendError>,
    request: &OriginRequest,
) -> Result<Response<fastly::Response>, FetchError> {
    let (timeout, fetch_error) = (request.timeout, |error| fetch_error(&error, &request.destination));
    let (started, mut pending) = (Instant::now(), sent.map_err(fetch_error)?);
    let response = loop {
        if timeout >= ORIGIN_TIMEOUT {
            break pending.wait();
        }
        pending = match pending.poll() {
            PollResult::Done(response) => break response,
            PollResult::Pending(_) if started.elapsed() >= timeout => return Err(FetchError::Timeout),
            PollResult::Pending(pending) => pending,
        };
        std::thread::sleep((started.elapsed() / 16).clamp(Duration::from_micros(250), Duration::from_millis(100)));
    };
    // Viceroy gives no cause when a backend's own limit is reached.
    let response = response
        .map_err(|error| if started.elapsed() >= timeout { FetchError::Timeout } else { fetch_error(error) })?;
    Ok(Response { status: response.get_status().as_u16(), headers: headers_of(&response), body: response })
}

fn fetch_error(error: &SendError, destination: &Destination) -> FetchError {
    use SendErrorCause::*;
    match error.root_cause() {
        // The origin has not been asked, and can still be.
        DnsTimeout | ConnectionTimeout if matches!(destination, Destination::Shield(_)) => FetchError::Unreachable,
        DnsTimeout | ConnectionTimeout | HttpResponseTimeout => FetchError::Timeout,
        _ => FetchError::Unreachable,
    }
}
