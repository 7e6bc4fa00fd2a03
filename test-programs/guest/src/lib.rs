//! A component that misbehaves in the way that the path names.

use std::hint::black_box;
use std::sync::atomic::{AtomicUsize, Ordering};

use wasi::http::types::{Fields, IncomingRequest, OutgoingBody, OutgoingResponse, ResponseOutparam};

static SERVED: AtomicUsize = AtomicUsize::new(0);

struct Handler;

wasi::http::proxy::export!(Handler);

impl wasi::exports::http::incoming_handler::Guest for Handler {
    fn handle(request: IncomingRequest, response_out: ResponseOutparam) {
        match request.path_with_query().unwrap().split('/').collect::<Vec<_>>()[..] {
            [_, "trap"] => std::process::abort(),
            [_, "loop"] => loop {
                black_box(());
            },
            [_, "allocate", mebibytes] => drop(black_box(vec![1_u8; mebibytes.parse::<usize>().unwrap() << 20])),
            _ => {}
        }
        let response = OutgoingResponse::new(Fields::new());
        let body = response.body().unwrap();
        ResponseOutparam::set(response_out, Ok(response));
        let count = SERVED.fetch_add(1, Ordering::Relaxed) + 1;
        body.write().unwrap().blocking_write_and_flush(count.to_string().as_bytes()).unwrap();
        OutgoingBody::finish(body, None).unwrap();
    }
}
