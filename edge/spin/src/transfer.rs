//! Sending requests and responses over WASI HTTP.

use catgate_core::url::UrlParts;
use catgate_core::{Body, FetchError, Headers, OriginRequest, Response};
use spin_sdk::http::{
    ErrorCode, Fields, IncomingResponse, Method, OutgoingBody, OutgoingRequest, OutgoingResponse, ResponseOutparam,
    Scheme,
};
use spin_sdk::wit::wasi::http0_2_0::outgoing_handler;
use spin_sdk::wit::wasi::http0_2_0::types::RequestOptions;
use wasi::clocks::monotonic_clock;
use wasi::io::poll::{Pollable, poll};
use wasi::io::streams::{OutputStream, StreamError};

/// The most that WASI takes in one blocking write.
const WRITE_BYTES: usize = 4096;
const SPLICE_BYTES: u64 = 1 << 20;

pub fn send(request: &OriginRequest) -> Result<Response<Unread>, FetchError> {
    let outgoing = outgoing(request).ok_or(FetchError::Unreachable)?;
    let options = RequestOptions::new();
    let [timeout, body_timeout] = [request.timeout, request.body_timeout()].map(|time| time.as_nanos().try_into().ok());
    // A host may lack timeouts, and then has limits of its own.
    let _ = (
        options.set_connect_timeout(timeout),
        options.set_first_byte_timeout(timeout),
        options.set_between_bytes_timeout(body_timeout),
    );

    let now = monotonic_clock::now();
    let [started_by, deadline] = [timeout, body_timeout].map(|time| now.saturating_add(time.unwrap_or(u64::MAX)));
    let pending = outgoing_handler::handle(outgoing, Some(options)).map_err(fetch_error)?;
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

fn outgoing(request: &OriginRequest) -> Option<OutgoingRequest> {
    let url = UrlParts::split(&request.url)?;
    let outgoing = OutgoingRequest::new(fields(&request.headers));
    outgoing.set_method(if request.method == "HEAD" { &Method::Head } else { &Method::Get }).ok()?;
    outgoing.set_scheme(Some(if url.scheme == "http" { &Scheme::Http } else { &Scheme::Https })).ok()?;
    outgoing.set_authority(Some(url.authority)).ok()?;
    outgoing.set_path_with_query(Some(url.target)).ok()?;
    Some(outgoing)
}

fn fetch_error(code: ErrorCode) -> FetchError {
    use ErrorCode::*;
    match code {
        DnsTimeout | ConnectionTimeout | ConnectionReadTimeout | ConnectionWriteTimeout | HttpResponseTimeout => {
            FetchError::Timeout
        }
        _ => FetchError::Unreachable,
    }
}

fn fields(headers: &Headers) -> Fields {
    let fields = Fields::new();
    for (name, value) in headers.iter() {
        // The host refuses only headers that it manages itself.
        let _ = fields.append(name, value);
    }
    fields
}

pub fn respond(response: Response<Body<Unread>>, response_out: ResponseOutparam) {
    let outgoing = OutgoingResponse::new(fields(&response.headers));
    let is_empty = matches!(&response.body, Body::Bytes(bytes) if bytes.is_empty());
    if outgoing.set_status_code(response.status).is_err() {
        let _ = outgoing.set_status_code(502);
    }
    let body = if is_empty { None } else { outgoing.body().ok() };
    response_out.set(outgoing);

    let Some(body) = body else { return };
    let written = body.write().ok().and_then(|output| write(&response.body, &output));
    // A body dropped unfinished breaks the connection, so the viewer never takes part of a segment for all of it.
    if written.is_some() {
        let _ = OutgoingBody::finish(body, None);
    }
}

fn write(body: &Body<Unread>, output: &OutputStream) -> Option<()> {
    match body {
        Body::Bytes(bytes) => {
            bytes.chunks(WRITE_BYTES).try_for_each(|chunk| output.blocking_write_and_flush(chunk).ok())
        }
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
