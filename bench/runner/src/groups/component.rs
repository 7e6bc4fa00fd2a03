//! The Spin component as it ships, from end to end.

use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use catgate_runtime::{Body, Limits, Platform, Runtime, Sending};
use http::{Request, Response, Uri};
use http_body_util::{BodyExt, Full};

use super::group::Group;
use crate::base::{Result, target};
use crate::fixture::{Fixture, ORIGIN_HEADERS, SEGMENT, SITE, VIEWER_HEADERS};
use crate::guest::Entries;
use crate::row::Row;
use crate::timing::{interleaved, subject, timed};

pub const GROUP: Group = Group {
    name: "component",
    title: "The Spin component, from end to end",
    method: "\
The file that ships, in the simulator's runtime, with an origin and a store that answer at once and no network. The times
cover a new instance, every WASI call, the decision and a 1 KB body. Memory is the least under which the component serves
a 16 MB segment, and includes its stack. The other two modules have the same core, and also leave segments to the host.",
    run,
};

const PAGE_BYTES: usize = 1 << 16;

fn run() -> Result<Vec<Row>> {
    let fixture = Fixture::new()?;
    let tokio = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let cache = target()?.join("bench-cache");
    let runtime = |memory_bytes| {
        Runtime::new(catgate_modules::SPIN, Limits { memory_bytes, instances: 4, ..Limits::default() }, Some(&cache))
    };
    let get = |runtime: &Runtime, token: &str, bytes: usize| {
        let origin = fixture.policy.bundle.origin.parse()?;
        let world =
            Arc::new(World { store: Arc::clone(&fixture.store), origin: [origin], body: vec![0; bytes].into() });
        let request = VIEWER_HEADERS
            .iter()
            .fold(Request::get(format!("{SITE}/cat/{token}{SEGMENT}")), |request, &(name, value)| {
                request.header(name, value)
            });
        let request = request.body(Body::default())?;
        let exchange = async {
            let response = runtime.handle(world, request, ([203, 0, 113, 7], 1).into()).await?;
            let got = response.status();
            let length = response.into_body().collect().await?.to_bytes().len();
            if got == 200 && length == bytes { Ok(()) } else { Err(format!("got {got} and {length} bytes").into()) }
        };
        timed(|| tokio.block_on(exchange)).map(|((), time)| time)
    };

    let (usual, es256, hs256) =
        (runtime(Limits::default().memory_bytes)?, fixture.token(&fixture.es256)?, fixture.token(&fixture.hs256)?);
    let [by_es256, by_hs256] = interleaved(40, 15, [&es256, &hs256].map(|token| subject(|| get(&usual, token, 1000))))?;
    let pages: Vec<_> = (1..=512).collect();
    let too_few = pages.partition_point(|pages| {
        !runtime(pages * PAGE_BYTES).is_ok_and(|runtime| get(&runtime, &es256, 16_000_000).is_ok())
    });
    Ok(vec![
        Row::micros("Spin component, ES256", by_es256),
        Row::micros("Spin component, HS256", by_hs256),
        Row::new("Spin component, memory for a request", ((too_few + 1) * PAGE_BYTES) as f64 / 1e6, " MB").at_most(8.0),
    ])
}

struct World {
    store: Arc<Entries>,
    origin: [Uri; 1],
    body: bytes::Bytes,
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
        &self.origin
    }

    fn send(&self, _: Request<Body>, _: Option<Duration>) -> Sending {
        let mut response = Response::new(Full::new(self.body.clone()).map_err(|never| match never {}).boxed_unsync());
        for (name, value) in ORIGIN_HEADERS {
            response.headers_mut().append(name, http::HeaderValue::from_static(value));
        }
        Box::pin(std::future::ready(Ok(response)))
    }

    fn now(&self) -> Duration {
        SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default()
    }

    fn log(&self, _: &str) {}

    fn diagnose(&self, _: &str) {}
}
