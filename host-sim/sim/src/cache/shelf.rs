//! Finding a copy, or fetching one while all who want it wait.

use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use catgate_core::Headers;
use catgate_core::caching::{Answer, BRIEF, Extent};
use catgate_runtime::{Body, HttpError, Sending};
use http::request::Parts;
use http::{HeaderMap, HeaderValue, Method, Request, Response};
use http_body_util::{BodyExt, Limited};

use super::copy::Copy;
use super::model::CacheModel;
use crate::lock::lock;

/// Past this, everything is dropped. A real cache also drops what it likes.
const MOST_BYTES: u64 = 1 << 30;
/// What an entry costs beside its body.
const OVERHEAD_BYTES: u64 = 1024;

pub(crate) struct HttpCache {
    model: CacheModel,
    started: Instant,
    entries: Mutex<HashMap<String, Arc<tokio::sync::Mutex<Entry>>>>,
    bytes: AtomicU64,
}

/// Until it expires, an entry with no copy sends each request to the origin.
#[derive(Default)]
struct Entry {
    copy: Option<Copy>,
    expires: Duration,
}

impl HttpCache {
    pub fn new(model: CacheModel) -> Self {
        Self { model, started: Instant::now(), entries: Mutex::default(), bytes: AtomicU64::new(0) }
    }

    /// `set_clock` is any time that the simulator's clock was set to. The cache's clock moves with it, and never stops.
    pub async fn fetch(
        &self,
        asked: Parts,
        set_clock: Duration,
        origin: impl Fn(Request<Body>) -> Sending,
    ) -> Result<Response<Body>, HttpError> {
        let (url, lines, now) =
            (asked.uri.to_string(), lines_of(&asked.headers), || self.started.elapsed() + set_clock);
        let send = |head: Parts| origin(Request::from_parts(head, Body::default()));
        let (key, piece) = match self.model.extent(asked.method.as_str(), &lines) {
            Extent::Whole => (url.clone(), None),
            Extent::Piece(piece) => (piece.key(&url), Some(piece)),
            Extent::Other => return send(asked).await,
        };
        let entry = Arc::clone(lock(&self.entries).entry(key).or_default());
        let mut entry = entry.lock().await;
        if now() < entry.expires && entry.copy.as_ref().is_none_or(|copy| copy.suits(&lines)) {
            let found = entry.copy.as_ref().map(|copy| copy.answer(&lines, now()));
            drop(entry);
            return match found.and_then(|found| self.unless_overdue(&url, found)) {
                Some(found) => Ok(found),
                None => send(asked).await,
            };
        }

        let sent = send(if piece.is_some() { asked.clone() } else { for_all_of(&asked) }).await;
        *entry = Entry { copy: None, expires: now() + BRIEF };
        let (head, body) = sent?.into_parts();
        let headers = lines_of(&head.headers);
        let answer = Answer { url: &url, status: head.status.as_u16(), headers: &headers };
        let lifetime = piece.map_or_else(|| self.model.lifetime(&lines, answer), |piece| piece.lifetime(answer));
        let largest = self.model.largest_bytes();
        let body = if lifetime.is_zero() || answer.length() > Some(largest) {
            if piece.is_some() || !head.status.is_success() || lines.joined("range").is_none() {
                return Ok(Response::from_parts(head, body));
            }
            None
        } else {
            Limited::new(body, largest as usize).collect().await.ok()
        };
        let Some(body) = body.map(|body| body.to_bytes()) else {
            drop(entry);
            return send(asked).await;
        };

        let names = headers.text("vary").unwrap_or_default().to_ascii_lowercase();
        let names = names.split(',').map(str::trim).filter(|name| self.model.tells_apart_by(name));
        let varies = names.map(|name| (name.into(), lines.text(name))).collect();
        self.make_room(body.len() as u64);
        let copy =
            Copy { status: head.status, headers: head.headers, body, varies, born: now().saturating_sub(answer.age()) };
        let response = copy.answer(&lines, now());
        *entry = Entry { copy: Some(copy), expires: now() + lifetime };
        Ok(response)
    }

    /// The Worker looks at what Cloudflare's cache gives it, and may ask the origin after all.
    fn unless_overdue(&self, url: &str, mut found: Response<Body>) -> Option<Response<Body>> {
        if self.model == CacheModel::Fastly {
            return Some(found);
        }
        found.headers_mut().insert("cf-cache-status", HeaderValue::from_static("HIT"));
        let answer = Answer { url, status: found.status().as_u16(), headers: &lines_of(found.headers()) };
        (!answer.is_overdue()).then_some(found)
    }

    fn make_room(&self, bytes: u64) {
        if self.bytes.fetch_add(bytes + OVERHEAD_BYTES, Ordering::Relaxed) > MOST_BYTES {
            self.bytes.store(0, Ordering::Relaxed);
            lock(&self.entries).clear();
        }
    }
}

/// On a miss, both caches ask for the whole file, whatever the viewer wanted.
fn for_all_of(asked: &Parts) -> Parts {
    let mut whole = asked.clone();
    whole.method = Method::GET;
    for name in asked.headers.keys().filter(|name| *name == "range" || name.as_str().starts_with("if-")) {
        whole.headers.remove(name);
    }
    whole
}

fn lines_of(headers: &HeaderMap) -> Headers {
    headers.iter().map(|(name, value)| (name, value.as_bytes())).collect()
}
