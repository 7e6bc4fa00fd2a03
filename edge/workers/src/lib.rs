//! The edge for JavaScript hosts. `package/index.js` is the public face, and does all of the I/O.
//!
//! JavaScript drives each request one step at a time, so requests share no executor, and a promise never runs on
//! behalf of another request.

mod host;
mod message;

use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Waker};

use catgate_core::{Body, Loader, Memory, Request, serve};
use wasm_bindgen::prelude::wasm_bindgen;

use crate::host::JavaScript;
use crate::message::{Incoming, Step};

thread_local! {
    static LOADER: Rc<Loader> = Rc::default();
    static MEMORY: Rc<Memory> = Rc::default();
}

/// One request on its way through the core.
#[wasm_bindgen]
pub struct Exchange {
    host: Rc<JavaScript>,
    flow: Pin<Box<dyn Future<Output = ()>>>,
}

#[wasm_bindgen]
impl Exchange {
    #[wasm_bindgen(constructor)]
    pub fn new(request: &str, secrets: Option<String>, keeps: bool, has_cache: bool) -> Result<Self, String> {
        let request: Incoming = serde_json::from_slice(request.as_bytes()).or(Err("the request is not well formed"))?;
        let host = Rc::new(JavaScript::new(keeps.then(|| MEMORY.with(Rc::clone)), has_cache));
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

/// It never ends, since nothing answers its last step.
async fn flow(host: Rc<JavaScript>, request: Request, secrets: Option<String>) {
    let deployed = async || host.ask(&Step::Deployed, Vec::new()).await.map(|(bundle, _)| bundle);
    let edge = LOADER.with(Rc::clone).load(&*host, request.now_ms, || secrets, deployed).await;
    let response = serve(edge.as_deref(), &request, &*host).await;
    let (stream, bytes) = match response.body {
        Body::Bytes(bytes) => (None, bytes),
        Body::Stream(body) => (Some(body), Vec::new()),
    };
    let headers = message::lines(&response.headers);
    host.ask::<()>(&Step::Respond { status: response.status, headers, stream, gzip: host.gzips.get() }, bytes).await;
    std::future::pending().await
}
