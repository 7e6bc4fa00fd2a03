//! Byte ranges in the location's cache, each under a key of its own. An entry's metadata is the response's head.

use std::io::{Read, Write};
use std::time::Duration;

use catgate_core::caching::{Answer, BRIEF, Piece};
use catgate_core::{FetchError, Headers, Response};
use fastly::cache::core::{CacheError, Found, Transaction};
use sha2::{Digest, Sha256};

type Fresh = Response<fastly::Response>;
type Fetched = Result<Fresh, FetchError>;
type Keepable = Option<(Vec<u8>, Duration)>;

/// Of all who want one piece, one asks the origin and the rest wait for its answer.
pub fn fetch(piece: Piece, file: &str, timeout: Duration, ask_origin: impl FnOnce() -> Fetched) -> Fetched {
    let key = ["catgate_piece_1_", &hex::encode(Sha256::digest(piece.key(file)))].concat();
    let transaction = match Transaction::lookup(key.into()).timeout(timeout).execute() {
        Ok(transaction) => transaction,
        Err(CacheError::Timeout) => return Err(FetchError::Timeout),
        Err(_) => return ask_origin(),
    };
    if !transaction.must_insert_or_update() {
        return transaction.found().as_ref().and_then(response).map_or_else(ask_origin, Ok);
    }
    let (fetched, body) = match ask_origin().and_then(|fetched| take_whole(piece, file, fetched)) {
        Ok((fetched, body)) => (Ok(fetched), body),
        Err(error) => (Err(error), None),
    };
    let (Ok(Response { status, headers, .. }), Some((body, lifetime))) = (&fetched, &body) else {
        // An entry with no head sends those who wait to the origin together, and not one at a time.
        let _ = transaction.insert(BRIEF).execute().map(|empty| empty.finish());
        return fetched;
    };
    let purged_by = headers.text("surrogate-key").unwrap_or_default();
    let insert =
        transaction.insert(*lifetime).known_length(body.len() as u64).user_metadata(head(*status, headers).into());
    if let Ok(mut writer) = insert.surrogate_keys(purged_by.split_whitespace()).execute() {
        let _ = writer.write_all(body).and_then(|()| writer.finish());
    }
    fetched.map(|fetched| Response { body: fastly::Response::from_body(body.as_slice()), ..fetched })
}

/// The body and its lifetime, if it may be kept. It is read to its end first, so that no half of one is ever kept.
fn take_whole(piece: Piece, file: &str, mut fetched: Fresh) -> Result<(Fresh, Keepable), FetchError> {
    let answer = Answer { url: file, status: fetched.status, headers: &fetched.headers };
    let lifetime = piece.lifetime(answer);
    let Some(length) = answer.length().filter(|_| !lifetime.is_zero()) else { return Ok((fetched, None)) };
    let mut body = vec![0; length as usize];
    fetched.body.take_body().read_exact(&mut body).or(Err(FetchError::Unreachable))?;
    Ok((fetched, Some((body, lifetime))))
}

/// The status, and then each name and value, with a line break between any two.
fn head(status: u16, headers: &Headers) -> Vec<u8> {
    let mut head = status.to_string().into_bytes();
    headers.iter().for_each(|(name, value)| head.extend([b"\n", name.as_bytes(), b"\n", value].concat()));
    head
}

fn response(found: &Found) -> Option<Response<fastly::Response>> {
    let (head, mut headers) = (found.user_metadata(), Headers::default());
    let mut lines = head.split(|&byte| byte == b'\n');
    let status = str::from_utf8(lines.next()?).ok()?.parse().ok()?;
    while let Some((name, value)) = lines.next().zip(lines.next()) {
        headers.append(str::from_utf8(name).ok()?, value);
    }
    let age = Answer { url: "", status, headers: &headers }.age().saturating_add(found.age()).as_secs();
    if age > 0 {
        headers.set("age", age.to_string());
    }
    Some(Response { status, headers, body: fastly::Response::from_body(found.to_stream().ok()?) })
}
