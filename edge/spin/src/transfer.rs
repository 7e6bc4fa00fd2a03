//! Sending requests and responses over WASI HTTP.

use catgate_core::{Body, FetchError, OriginRequest, Response};
use catgate_spin_shared::nanoseconds;
use wasi::clocks::monotonic_clock;
use wasi::http::outgoing_handler;
use wasi::http::types::{
    ErrorCode, Fields, IncomingResponse, Method, OutgoingBody, OutgoingRequest, OutgoingResponse, RequestOptions,
    ResponseOutparam, Scheme,
};
use wasi::io::poll::{Pollable, poll};
use wasi::io::streams::{OutputStream, StreamError};

const SPLICE_BYTES: u64 = 1 << 20;

catgate_spin_shared::conversions!(OutgoingRequest);

pub fn send(request: &OriginRequest) -> Result<Response<Unread>, FetchError> {
    let outgoing = OutgoingRequest::new(fields(&request.headers));
    address(&outgoing, request).ok_or(FetchError::Unreachable)?;
    let now = monotonic_clock::now();
    let [started_by, deadline] =
        [request.timeout, request.body_timeout()].map(|time| now.saturating_add(nanoseconds(time)));
    let pending = outgoing_handler::handle(outgoing, Some(options(request))).map_err(fetch_error)?;
    wait(&pending.subscribe(), started_by)?;
    let response = pending.get().and_then(Result::ok).ok_or(FetchError::Unreachable)?.map_err(fetch_error)?;
    let headers = response.headers().entries().into_iter().collect();
    Ok(Response { status: response.status(), headers, body: Unread { response, deadline } })
}

/// A body that has not been read.
pub struct Unread {
    response: IncomingResponse,
    /// For reading it whole, so that a server that trickles cannot stretch the timeout. Streaming has none.
    deadline: monotonic_clock::Instant,
}

pub fn read(unread: &Unread, limit: usize) -> Result<Vec<u8>, FetchError> {
    let body = unread.response.consume().or(Err(FetchError::Unreachable))?;
    let input = body.stream().or(Err(FetchError::Unreachable))?;
    let mut bytes = Vec::new();
    while bytes.len() <= limit {
        wait(&input.subscribe(), unread.deadline)?;
        match input.read(SPLICE_BYTES) {
            Ok(chunk) => bytes.extend(chunk),
            Err(StreamError::Closed) => return Ok(bytes),
            Err(StreamError::LastOperationFailed(_)) => return Err(FetchError::Unreachable),
        }
    }
    Err(FetchError::TooLarge)
}

fn wait(event: &Pollable, deadline: monotonic_clock::Instant) -> Result<(), FetchError> {
    let ready = poll(&[event, &monotonic_clock::subscribe_instant(deadline)]);
    if ready.contains(&0) { Ok(()) } else { Err(FetchError::Timeout) }
}

pub fn respond(response: Response<Body<Unread>>, response_out: ResponseOutparam) {
    let outgoing = OutgoingResponse::new(fields(&response.headers));
    let is_empty = matches!(&response.body, Body::Bytes(bytes) if bytes.is_empty());
    if outgoing.set_status_code(response.status).is_err() {
        let _ = outgoing.set_status_code(502);
    }
    let body = if is_empty { None } else { outgoing.body().ok() };
    ResponseOutparam::set(response_out, Ok(outgoing));

    let Some(body) = body else { return };
    let written = body.write().ok().and_then(|output| write(&response.body, &output));
    // A body dropped unfinished breaks the connection, so the viewer never takes part of a segment for all of it.
    if written.is_some() {
        let _ = OutgoingBody::finish(body, None);
    }
}

fn write(body: &Body<Unread>, output: &OutputStream) -> Option<()> {
    match body {
        Body::Bytes(bytes) => catgate_spin_shared::write(output, bytes),
        Body::Stream(origin) => {
            let body = origin.response.consume().ok()?;
            let input = body.stream().ok()?;
            // Splicing keeps the bytes in the host, out of this module's memory.
            loop {
                match output.blocking_splice(&input, SPLICE_BYTES) {
                    Ok(_) => {}
                    Err(StreamError::Closed) => return Some(()),
                    Err(StreamError::LastOperationFailed(_)) => return None,
                }
            }
        }
    }
}
