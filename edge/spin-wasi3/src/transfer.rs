//! Sending requests and responses over WASI HTTP.

use catgate_core::{Body, FetchError, OriginRequest, Response};
use spin_sdk::wasip3::http::client;
use spin_sdk::wasip3::http::types::{self, ErrorCode, Fields, Method, RequestOptions, Scheme, Trailers};
use spin_sdk::wasip3::{spawn, wit_future, wit_stream};
use spin_sdk::wit_bindgen::{FutureReader, StreamReader, StreamResult};

use crate::deadline::Deadline;

const READ_BYTES: usize = 16 << 10;

/// How a body ended.
type End = FutureReader<Result<Option<Trailers>, ErrorCode>>;

catgate_spin_shared::conversions!(types::Request);

pub async fn send(request: &OriginRequest) -> Result<Response<Unread>, FetchError> {
    let (outgoing, _) = types::Request::new(fields(&request.headers), None, plain_end(), Some(options(request)));
    address(&outgoing, request).ok_or(FetchError::Unreachable)?;
    let [started_by, deadline] = [request.timeout, request.body_timeout()].map(Deadline::after);
    let response = started_by.bound(client::send(outgoing)).await.ok_or(FetchError::Timeout)?.map_err(fetch_error)?;
    let headers = response.get_headers().copy_all().into_iter().collect();
    Ok(Response { status: response.get_status_code(), headers, body: Unread { response, deadline } })
}

/// A body that has not been read.
pub struct Unread {
    response: types::Response,
    /// For reading it whole, so that a server that trickles cannot stretch the timeout. Streaming has none.
    deadline: Deadline,
}

impl Unread {
    fn open(self) -> (StreamReader<u8>, End) {
        types::Response::consume_body(self.response, wit_future::new(|| Ok(())).1)
    }
}

pub async fn read(unread: Unread, limit: usize) -> Result<Vec<u8>, FetchError> {
    let deadline = unread.deadline;
    let (mut input, end) = unread.open();
    let whole = async {
        let (mut bytes, mut status) = (Vec::new(), StreamResult::Complete(0));
        while matches!(status, StreamResult::Complete(_)) {
            bytes.reserve(READ_BYTES);
            (status, bytes) = input.read(bytes).await;
            if bytes.len() > limit {
                return Err(FetchError::TooLarge);
            }
        }
        // A stream that was cut short ends like any other, and only this tells.
        end.await.map(|_| bytes).map_err(fetch_error)
    };
    deadline.bound(whole).await.ok_or(FetchError::Timeout)?
}

pub fn response(response: Response<Body<Unread>>) -> types::Response {
    let (content, end) = match response.body {
        Body::Bytes(bytes) if bytes.is_empty() => (None, plain_end()),
        Body::Bytes(bytes) => {
            let (mut output, content) = wit_stream::new();
            spawn(async move { drop(output.write_all(bytes).await) });
            (Some(content), plain_end())
        }
        // The host joins the two ends itself, so the bytes never enter this instance, and may outlast it.
        Body::Stream(origin) => {
            let (content, end) = origin.open();
            (Some(content), end)
        }
    };
    let (outgoing, _) = types::Response::new(fields(&response.headers), content, end);
    if outgoing.set_status_code(response.status).is_err() {
        let _ = outgoing.set_status_code(502);
    }
    outgoing
}

fn plain_end() -> End {
    wit_future::new(|| Ok(None)).1
}
