//! The Spin components in the simulator's runtime, on one thread, with no network.

use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use bytes::Bytes;
use catgate_control::policy::FOLDER_ORIGIN;
use catgate_runtime::{Body, Limits, Platform, Reuse, Runtime, Sending};
use http::{HeaderValue, Request, Response, Uri};
use http_body_util::{BodyExt, Full};

use crate::base::{Result, target, workspace};
use crate::fixture::{Fixture, GEO_SERVICE, ORIGIN_HEADERS, SEGMENT, SITE, VIEWER_HEADERS};
use crate::guest::{Entries, toolchain};
use crate::timing::{Subject, timed, with_tokens};

/// As `catgate build` has Spin started: an instance outlasts the benchmark.
pub const LASTING: Reuse = Reuse { requests: usize::MAX, at_once: 16, idle: Duration::from_secs(600) };
pub const BODY_BYTES: usize = 1000;

/// The components that check nothing, for WASI 0.2 and 0.3.
pub fn pass_throughs() -> Result<[&'static [u8]; 2]> {
    let build = |package| -> Result<&'static [u8]> {
        Ok(std::fs::read(toolchain::build(&workspace(), &target()?.join("wasm"), package, "wasm32-wasip2")?)?.leak())
    };
    Ok([build("catgate-pass-through")?, build("catgate-pass-through-wasi3")?])
}

pub struct Spin {
    tasks: tokio::runtime::Runtime,
    runtime: Runtime,
    world: Arc<World>,
    is_edge: bool,
}

impl Spin {
    pub fn new(wasm: &[u8], fixture: &Fixture, limits: Limits, body_bytes: usize) -> Result<Self> {
        let world = World {
            store: Arc::clone(&fixture.store),
            sites: [fixture.policy.bundle.origin.parse()?, FOLDER_ORIGIN.parse()?, GEO_SERVICE.parse()?],
            body: vec![0; body_bytes].into(),
            line: Mutex::default(),
        };
        Ok(Self {
            tasks: tokio::runtime::Builder::new_current_thread().enable_all().build()?,
            runtime: Runtime::new(wasm, Limits { instances: 4, ..limits }, Some(&target()?.join("bench-cache")))?,
            world: Arc::new(world),
            is_edge: [catgate_modules::SPIN, catgate_modules::SPIN_WASI3].contains(&wasm),
        })
    }

    /// Each run asks for a segment with the next of these tokens.
    pub fn subject<'a>(self, token: impl FnMut() -> Result<String> + 'a) -> Subject<'a> {
        with_tokens(token, move |token| self.time(token))
    }

    /// It fails unless the whole body came, and the edge logged that it allowed it.
    pub fn time(&self, token: &str) -> Result<Duration> {
        let request = Request::get(format!("{SITE}/cat/{token}{SEGMENT}"));
        let request = VIEWER_HEADERS.iter().fold(request, |request, &(name, value)| request.header(name, value));
        let request = request.body(Body::default())?;
        let exchange = async {
            let response = self.runtime.handle(self.world.clone(), request, ([203, 0, 113, 7], 1).into()).await?;
            Ok((response.status(), response.into_body().collect().await?.to_bytes().len()))
        };
        let ((status, length), time) = timed(|| self.tasks.block_on(exchange))?;
        let line = self.world.line.lock().map(|mut line| std::mem::take(&mut *line)).unwrap_or_default();
        let has_logged = line.contains(r#""reason":"ok""#) && !line.contains("revocations_");
        if status != 200 || length != self.world.body.len() || has_logged != self.is_edge {
            return Err(format!("got {status}, {length} bytes and `{line}`").into());
        }
        Ok(time)
    }
}

struct World {
    store: Arc<Entries>,
    sites: [Uri; 3],
    body: Bytes,
    line: Mutex<String>,
}

impl Platform for World {
    fn value(&self, key: &str) -> std::result::Result<Option<Vec<u8>>, String> {
        Ok(self.store.get(key).cloned())
    }

    fn set_value(&self, _: String, _: Vec<u8>) {}

    fn variable(&self, name: &str) -> Option<String> {
        String::from_utf8(self.store.get(name)?.clone()).ok()
    }

    fn allowed_outbound_hosts(&self) -> &[Uri] {
        &self.sites
    }

    fn send(&self, request: Request<Body>, _: Option<Duration>) -> Sending {
        let is_geo = request.uri().host() == self.sites[2].host();
        let body = if is_geo { Bytes::from_static(br#"{"country":"GB"}"#) } else { self.body.clone() };
        let mut response = Response::new(Full::new(body).map_err(|never| match never {}).boxed_unsync());
        for (name, value) in ORIGIN_HEADERS {
            response.headers_mut().append(name, HeaderValue::from_static(value));
        }
        Box::pin(async {
            // A real origin makes the component wait, and so start its timer.
            tokio::task::yield_now().await;
            Ok(response)
        })
    }

    fn now(&self) -> Duration {
        SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default()
    }

    fn log(&self, line: &str) {
        if let Ok(mut last) = self.line.lock() {
            *last = line.into();
        }
    }

    fn diagnose(&self, _: &str) {}
}
