//! A host whose every method pauses the core, until JavaScript comes back with the answer.

use std::cell::{Cell, RefCell};
use std::net::IpAddr;
use std::rc::Rc;
use std::task::Poll;
use std::time::Duration;

use catgate_core::location::Location;
use catgate_core::{
    Cache, Destination, FetchError, Headers, Host, Memory, OriginRequest, Response, StoreError, caching,
};
use serde::de::DeserializeOwned;

use crate::message::{self, BodyId, Fetched, Length, NO_SUCH_KEY, Step};

type Value = Result<Option<Vec<u8>>, StoreError>;

#[derive(Default)]
pub struct JavaScript {
    step: Cell<String>,
    bytes: Cell<Vec<u8>>,
    answer: Cell<Option<(String, Vec<u8>)>>,
    lines: RefCell<Vec<String>>,
    /// JavaScript is to compress the body.
    pub gzips: Cell<bool>,
    memory: Option<Rc<Memory>>,
    has_cache: bool,
}

impl JavaScript {
    pub fn new(memory: Option<Rc<Memory>>, has_cache: bool) -> Self {
        Self { memory, has_cache, ..Self::default() }
    }

    pub fn answer(&self, answer: &str, bytes: Vec<u8>) {
        self.answer.set(Some((answer.into(), bytes)));
    }

    pub fn take_step(&self) -> String {
        self.step.take()
    }

    pub fn take_bytes(&self) -> Vec<u8> {
        self.bytes.take()
    }

    pub fn take_lines(&self) -> Vec<String> {
        self.lines.take()
    }

    /// `None` where the step failed, or its answer has the wrong shape.
    pub async fn ask<T: DeserializeOwned>(&self, step: &Step<'_>, bytes: Vec<u8>) -> Option<(T, Vec<u8>)> {
        self.step.set(serde_json::to_string(step).ok()?);
        self.bytes.set(bytes);
        self.answer.set(None);
        let (answer, bytes) = std::future::poll_fn(|_| self.answer.take().map_or(Poll::Pending, Poll::Ready)).await;
        Some((serde_json::from_slice(answer.as_bytes()).ok()?, bytes))
    }

    /// One value for each of `count` keys.
    async fn values(&self, step: &Step<'_>, count: usize) -> Vec<Value> {
        let (lengths, mut bytes) = self.ask::<Vec<Length>>(step, Vec::new()).await.unwrap_or_default();
        let mut take = |index: usize| match *lengths.get(index).ok_or(StoreError)? {
            NO_SUCH_KEY => Ok(None),
            0.. if count == 1 => Ok(Some(std::mem::take(&mut bytes))),
            length => {
                let start = usize::try_from(length).ok().and_then(|length| bytes.len().checked_sub(length));
                Ok(Some(bytes.split_off(start.ok_or(StoreError)?)))
            }
        };
        let mut values: Vec<_> = (0..count).rev().map(&mut take).collect();
        values.reverse();
        values
    }
}

impl JavaScript {
    async fn send(&self, request: &OriginRequest, cache: &Cache) -> Result<Response<BodyId>, FetchError> {
        let step = Step::Fetch {
            destination: if request.destination == Destination::GeoService { "geo" } else { "origin" },
            method: request.method,
            url: &request.url,
            headers: message::lines(&request.headers),
            timeout: request.timeout.as_millis(),
            body_timeout: request.body_timeout().as_millis(),
            bypass: *cache == Cache::Bypass,
            key: if let Cache::ByKey(key) = cache { Some(key) } else { None },
            brief: caching::BRIEF.as_secs(),
        };
        match self.ask(&step, Vec::new()).await {
            Some((Fetched::Head { status, headers, body }, _)) => {
                Ok(Response { status, headers: headers.into_iter().collect(), body })
            }
            failure => Err(fetch_error(failure)),
        }
    }
}

impl Host for JavaScript {
    type Body = BodyId;

    async fn fetch(&self, request: &OriginRequest) -> Result<Response<BodyId>, FetchError> {
        let response = self.send(request, &request.cache).await?;
        let answer = caching::Answer { url: &request.url, status: response.status, headers: &response.headers };
        if request.cache != Cache::Bypass && answer.is_overdue() {
            return self.send(request, &Cache::Bypass).await;
        }
        Ok(response)
    }

    async fn read_body(&self, body: BodyId, limit: usize) -> Result<Vec<u8>, FetchError> {
        match self.ask(&Step::Body { body, limit }, Vec::new()).await {
            Some((Fetched::Whole, bytes)) => Ok(bytes),
            failure => Err(fetch_error(failure)),
        }
    }

    async fn data(&self, key: &str) -> Value {
        self.values(&Step::Read { keys: &[key], timeout: None }, 1).await.pop().ok_or(StoreError)?
    }

    async fn data_at_once(&self, keys: &[&str], patience: Duration) -> Vec<Value> {
        self.values(&Step::Read { keys, timeout: Some(patience.as_millis()) }, keys.len()).await
    }

    fn memory(&self) -> Option<&Memory> {
        self.memory.as_deref()
    }

    fn has_cache(&self) -> bool {
        self.has_cache
    }

    async fn cached(&self, keys: &[String]) -> Vec<Option<Vec<u8>>> {
        self.values(&Step::Cached { keys }, keys.len()).await.into_iter().map(|value| value.ok()?).collect()
    }

    async fn cache(&self, key: &str, value: Vec<u8>, lifetime: Duration) {
        self.ask::<()>(&Step::Cache { key, seconds: lifetime.as_secs() }, value).await;
    }

    async fn remember(&self, key: &str, value: &[u8]) {
        self.ask::<()>(&Step::Remember { key }, value.into()).await;
    }

    async fn locate(&self, address: IpAddr) -> Option<Location> {
        self.ask(&Step::Locate { address }, Vec::new()).await.map(|(location, _)| location)
    }

    fn compress(&self, headers: &mut Headers, body: Vec<u8>) -> Vec<u8> {
        headers.set("content-encoding", "gzip");
        self.gzips.set(true);
        body
    }

    fn log(&self, line: &str) {
        self.lines.borrow_mut().push(line.into());
    }
}

fn fetch_error(answer: Option<(Fetched, Vec<u8>)>) -> FetchError {
    match answer {
        Some((Fetched::Timeout, _)) => FetchError::Timeout,
        Some((Fetched::TooLarge, _)) => FetchError::TooLarge,
        _ => FetchError::Unreachable,
    }
}
