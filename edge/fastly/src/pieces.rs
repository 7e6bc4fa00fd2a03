//! Byte ranges in the location's cache, each under a key of its own. An entry's metadata is the response's head.

use std::time::Duration;

use catgate_core::caching::{Answer, BRIEF, Piece};
use catgate_core::{FetchError, Headers, Response};
use fastly::cache::core::{CacheError, Found, Transaction};
use sha2::{Digest, Sha256};

type Fetched = Result<Response<fastly::Response>, FetchError>;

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
    let fetched = ask_origin();
    let terms = fetched.as_ref().ok().and_then(|Response { status, headers, .. }| {
        let answer = Answer { url: file, status: *status, headers };
        Some((piece.lifetime(answer), answer.length()?)).filter(|(lifetime, _)| !lifetime.is_zero())
    });
    let Some((lifetime, length)) = terms else {
        // An entry with no head sends those who wait to the origin together, and not one at a time.
        let _ = transaction.insert(BRIEF).execute().map(|empty| empty.finish());
        return fetched;
    };
    let mut fetched = fetched?;
    let purged_by = fetched.headers.text("surrogate-key").unwrap_or_default();
    let insert = transaction.insert(lifetime).known_length(length).user_metadata(head(&fetched).into());
    let Ok((mut writer, found)) = insert.surrogate_keys(purged_by.split_whitespace()).execute_and_stream_back() else {
        return Ok(fetched);
    };
    writer.append(fetched.body.take_body());
    writer.finish().ok().and_then(|()| response(&found)).ok_or(FetchError::Unreachable)
}

/// The status, and then each name and value, with a line break between any two.
fn head(Response { status, headers, .. }: &Response<fastly::Response>) -> Vec<u8> {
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
