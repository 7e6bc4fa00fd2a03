//! The edge for JavaScript hosts. `package/index.js` is the public face, and does all of the I/O.
//!
//! JavaScript drives each request one step at a time, so requests share no executor, and a promise never runs on
//! behalf of another request.

mod host;
mod message;

use std::cell::Cell;
use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Waker};

use catgate_core::{BUNDLE_ENTRY, Body, ConfigError, Edge, Host, Request, serve};
use wasm_bindgen::prelude::wasm_bindgen;

use crate::host::JavaScript;
use crate::message::{Incoming, Step};

/// One request on its way through the core.
#[wasm_bindgen]
pub struct Exchange {
    host: Rc<JavaScript>,
    flow: Pin<Box<dyn Future<Output = ()>>>,
}

#[wasm_bindgen]
impl Exchange {
    #[wasm_bindgen(constructor)]
    pub fn new(request: &str, secrets: Option<String>) -> Result<Self, String> {
        let request: Incoming = serde_json::from_slice(request.as_bytes()).or(Err("the request is not well formed"))?;
        let host = Rc::new(JavaScript::default());
        Ok(Self { flow: Box::pin(flow(Rc::clone(&host), request.into(), secrets)), host })
    }

    /// Takes the answer to the last step, and returns the next step. Both are JSON.
    pub fn resume(&mut self, answer: &str, bytes: Vec<u8>) -> String {
        self.host.answer(answer, bytes);
        let _ = self.flow.as_mut().poll(&mut Context::from_waker(Waker::noop()));
        self.host.take_step()
    }

    /// The bytes that go with the last step.
    pub fn bytes(&self) -> Vec<u8> {
        self.host.take_bytes()
    }

    /// The log lines since the last call.
    pub fn lines(&self) -> Vec<String> {
        self.host.take_lines()
    }
}

/// The `bundle` entry and the secrets.
type Sources = (Option<Vec<u8>>, Option<String>);

/// Parses only when something has changed since the last request.
fn load(sources: Sources) -> Result<Rc<Edge>, ConfigError> {
    thread_local! {
        static LAST: Cell<Option<(Sources, Rc<Edge>)>> = const { Cell::new(None) };
    }
    let (entry, secrets) = &sources;
    let edge = match LAST.take().filter(|(last, _)| *last == sources) {
        Some((_, edge)) => edge,
        // These stores take long values, so a bundle never comes in parts.
        None => {
            Edge::load(entry.as_deref().map(String::from_utf8_lossy).as_deref(), secrets.as_deref(), |_| None)?.into()
        }
    };
    LAST.set(Some((sources, Rc::clone(&edge))));
    Ok(edge)
}

/// It never ends, since nothing answers its last step.
async fn flow(host: Rc<JavaScript>, request: Request, secrets: Option<String>) {
    let edge = host.data(BUNDLE_ENTRY).await.or(Err(ConfigError("cannot read the key-value store".into())));
    let edge = edge.and_then(|entry| load((entry, secrets)));
    let response = serve(edge.as_deref(), &request, &*host).await;
    let (stream, bytes) = match response.body {
        Body::Bytes(bytes) => (None, bytes),
        Body::Stream(body) => (Some(body), Vec::new()),
    };
    let headers = message::lines(&response.headers);
    host.ask::<()>(&Step::Respond { status: response.status, headers, stream, gzip: host.gzips.get() }, bytes).await;
    std::future::pending().await
}
