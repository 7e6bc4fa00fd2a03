//! A host whose every method pauses the core, until JavaScript comes back with the answer.

use std::cell::{Cell, RefCell};
use std::net::IpAddr;
use std::task::Poll;

use catgate_core::location::Location;
use catgate_core::{Cache, Destination, FetchError, Headers, Host, OriginRequest, Response, StoreError};
use serde::de::DeserializeOwned;

use crate::message::{self, BodyId, Fetched, Step};

#[derive(Default)]
pub struct JavaScript {
    step: Cell<String>,
    bytes: Cell<Vec<u8>>,
    answer: Cell<Option<(String, Vec<u8>)>>,
    lines: RefCell<Vec<String>>,
    /// JavaScript is to compress the body.
    pub gzips: Cell<bool>,
}

impl JavaScript {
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
}

impl Host for JavaScript {
    type Body = BodyId;

    async fn fetch(&self, request: &OriginRequest) -> Result<Response<BodyId>, FetchError> {
        let step = Step::Fetch {
            destination: if request.destination == Destination::GeoService { "geo" } else { "origin" },
            method: request.method,
            url: &request.url,
            headers: message::lines(&request.headers),
            timeout: request.timeout.as_millis(),
            body_timeout: request.body_timeout().as_millis(),
            bypass: request.cache == Cache::Bypass,
            key: if let Cache::ByKey { key, .. } = &request.cache { Some(key) } else { None },
            media: matches!(request.cache, Cache::ByKey { is_media: true, .. }),
        };
        match self.ask(&step, Vec::new()).await {
            Some((Fetched::Head { status, headers, body }, _)) => {
                Ok(Response { status, headers: headers.into_iter().collect(), body })
            }
            failure => Err(fetch_error(failure)),
        }
    }

    async fn read_body(&self, body: BodyId, limit: usize) -> Result<Vec<u8>, FetchError> {
        match self.ask(&Step::Body { body, limit }, Vec::new()).await {
            Some((Fetched::Whole, bytes)) => Ok(bytes),
            failure => Err(fetch_error(failure)),
        }
    }

    async fn data(&self, key: &str) -> Result<Option<Vec<u8>>, StoreError> {
        let (exists, value) = self.ask::<bool>(&Step::Read { key }, Vec::new()).await.ok_or(StoreError)?;
        Ok(exists.then_some(value))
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
