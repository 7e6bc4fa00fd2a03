//! A component that misbehaves in the way that the path names.

use std::hint::black_box;
use std::sync::atomic::{AtomicUsize, Ordering};

use spin_sdk::http::{Request, Response};

static SERVED: AtomicUsize = AtomicUsize::new(0);

#[spin_sdk::http_component]
fn handle(request: Request) -> Response {
    match request.path().split('/').collect::<Vec<_>>()[..] {
        [_, "trap"] => std::process::abort(),
        [_, "loop"] => loop {
            black_box(());
        },
        [_, "allocate", mebibytes] => drop(black_box(vec![1_u8; mebibytes.parse::<usize>().unwrap() << 20])),
        _ => {}
    }
    Response::new(200, (SERVED.fetch_add(1, Ordering::Relaxed) + 1).to_string())
}
