//! An origin with one file that is larger than any CDN's cache takes. Only ranges of it are ever made.

use catgate_core::ByteRange;

use crate::origin::{Asked, response};

pub const SIZE: u64 = 3_000_000_000;

pub fn bytes(first: u64, last: u64) -> Vec<u8> {
    (first..=last).map(|offset| (offset % 251) as u8).collect()
}

/// To a request for the whole file it sends only the head, as if the cache had hung up on seeing the length.
pub fn answer(asked: &Asked) -> Vec<u8> {
    match asked.headers.text("range").and_then(|range| ByteRange::parse(&range, Some(SIZE))) {
        Some(ByteRange { first, last }) => {
            response(206, &[("content-range", &format!("bytes {first}-{last}/{SIZE}"))], bytes(first, last))
        }
        None => format!("HTTP/1.1 200 OK\r\nconnection: close\r\ncontent-length: {SIZE}\r\n\r\n").into(),
    }
}
