//! The core without a WebAssembly host, for tests that make thousands of requests.

use std::cell::RefCell;
use std::collections::BTreeMap;

use catgate_core::location::Location;
use catgate_core::{
    Body, Edge, FetchError, Headers, Host, OriginRequest, Request, Response, StoreError, block_on, serve,
};

/// Answers every origin request with the same response.
#[derive(Default)]
pub struct Native {
    /// 200 by default.
    pub status: Option<u16>,
    pub body: Vec<u8>,
    pub headers: Headers,
    /// With none, a look-up fails.
    pub location: Option<Location>,
    /// What the edge reads from its store, such as revocations.
    pub store: BTreeMap<String, String>,
    asked: RefCell<Vec<OriginRequest>>,
    line: RefCell<String>,
}

pub struct Served {
    pub status: u16,
    pub headers: Headers,
    pub body: Vec<u8>,
    pub asked: Vec<OriginRequest>,
    pub line: String,
}

impl Served {
    pub fn record(&self) -> serde_json::Value {
        serde_json::from_str(&self.line).unwrap()
    }

    pub fn reason(&self) -> String {
        self.record()["reason"].as_str().unwrap().into()
    }
}

impl Native {
    /// A GET from 203.0.113.7 to `https://cdn.example.com`.
    pub fn get(&self, edge: &Edge, now: i64, target: &str, headers: &[(&str, &str)]) -> Served {
        let request = Request {
            id: "0".into(),
            now_ms: now * 1000,
            peer: Some([203, 0, 113, 7].into()),
            method: "GET".into(),
            url: format!("https://cdn.example.com{target}"),
            headers: headers.iter().copied().collect(),
        };
        let Response { status, headers, body: Body::Bytes(body) | Body::Stream(body) } =
            block_on(serve(Ok(edge), &request, self));
        Served { status, headers, body, asked: self.asked.take(), line: self.line.take() }
    }

    pub fn serving(body: impl Into<Vec<u8>>) -> Self {
        Self { body: body.into(), ..Self::default() }
    }
}

impl Host for Native {
    type Body = Vec<u8>;

    async fn fetch(&self, request: &OriginRequest) -> Result<Response<Vec<u8>>, FetchError> {
        self.asked.borrow_mut().push(request.clone());
        Ok(Response { status: self.status.unwrap_or(200), headers: self.headers.clone(), body: self.body.clone() })
    }

    async fn read_body(&self, body: Vec<u8>, limit: usize) -> Result<Vec<u8>, FetchError> {
        if body.len() > limit { Err(FetchError::TooLarge) } else { Ok(body) }
    }

    async fn data(&self, name: &str) -> Result<Option<Vec<u8>>, StoreError> {
        Ok(self.store.get(name).map(|entry| entry.clone().into_bytes()))
    }

    async fn locate(&self, _: std::net::IpAddr) -> Option<Location> {
        self.location.clone()
    }

    fn log(&self, line: &str) {
        assert_eq!(self.line.replace(line.into()), "", "a request logs one line");
    }
}
