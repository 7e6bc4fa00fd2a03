//! Many instances of the native core, which share one cache and one store.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::net::IpAddr;
use std::time::Duration;

use catgate_core::location::Location as Place;
use catgate_core::{
    BUNDLE_ENTRY, Destination, FetchError, Headers, Host, Loader, Memory, OriginRequest, Request, Response, StoreError,
    block_on, serve,
};

use super::service::{Service, Viewer};
use super::store::Store;

const INSTANCES: usize = 8;
const REQUESTS_PER_SANDBOX: usize = 10;

/// What sets the platforms apart, as far as keeping goes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Platform {
    /// An instance serves ten requests. The bundle is in a store of its own, which is not billed and stays up.
    Fastly,
    /// Instances live long, and the bundle is in the key-value store.
    Workers,
}

/// Each value, with the time at which it is dropped.
type Cache = HashMap<String, (Vec<u8>, i64)>;

pub struct Location {
    pub store: RefCell<Store>,
    pub cache: Option<RefCell<Cache>>,
    /// The bundle that came with the module.
    pub deployed: Option<String>,
    platform: Platform,
    instances: [Instance; INSTANCES],
    secrets: String,
    random: fastrand::Rng,
}

#[derive(Default)]
struct Instance {
    loader: Loader,
    memory: Memory,
    requests: usize,
}

/// What one request got, and what it cost.
#[derive(Debug, Default)]
pub struct Served {
    pub status: u16,
    pub line: String,
    pub round_trips: usize,
    pub store_writes: usize,
    pub geo_requests: usize,
}

impl Served {
    pub fn has_flag(&self, flag: &str) -> bool {
        self.line.contains(&format!("\"{flag}\""))
    }
}

impl Location {
    pub fn new(platform: Platform, store: Store, seed: u64) -> Self {
        Self {
            store: store.into(),
            cache: Some(RefCell::default()),
            deployed: None,
            platform,
            instances: Default::default(),
            secrets: Service::secrets(),
            random: fastrand::Rng::with_seed(seed),
        }
    }

    pub fn restart_instances(&mut self) {
        self.instances = Default::default();
    }

    /// Any of the instances may get the request.
    pub fn ask(&mut self, viewer: &Viewer, now_ms: i64) -> Served {
        let index = self.random.usize(..INSTANCES);
        if self.platform == Platform::Fastly && self.instances[index].requests == REQUESTS_PER_SANDBOX {
            self.instances[index] = Instance::default();
        }
        self.instances[index].requests += 1;
        let request = Request {
            id: String::new(),
            now_ms,
            peer: Some([203, 0, 113, 7].into()),
            method: "GET".into(),
            url: format!("https://cdn.invalid/cat/{}{}", viewer.token, viewer.path),
            headers: Headers::default(),
        };
        let Instance { loader, memory, .. } = &self.instances[index];
        let host = Visit { location: self, memory, now_ms, served: Cell::default() };
        let edge = block_on(loader.load(&host, now_ms, || Some(self.secrets.clone()), async || self.deployed.clone()));
        let status = block_on(serve(edge.as_deref(), &request, &host)).status;
        Served { status, ..host.served.take() }
    }
}

struct Visit<'a> {
    location: &'a Location,
    memory: &'a Memory,
    now_ms: i64,
    served: Cell<Served>,
}

impl Visit<'_> {
    fn count(&self, edit: impl FnOnce(&mut Served)) {
        let mut served = self.served.take();
        edit(&mut served);
        self.served.set(served);
    }
}

impl Host for Visit<'_> {
    type Body = ();

    async fn fetch(&self, request: &OriginRequest) -> Result<Response<()>, FetchError> {
        self.count(|served| served.geo_requests += usize::from(request.destination == Destination::GeoService));
        Ok(Response { status: 200, headers: Headers::default(), body: () })
    }

    /// Only the geo service's answer is ever read.
    async fn read_body(&self, (): (), _: usize) -> Result<Vec<u8>, FetchError> {
        Ok(br#"{"country":"SE"}"#.into())
    }

    async fn data(&self, key: &str) -> Result<Option<Vec<u8>>, StoreError> {
        self.data_at_once(&[key], Duration::MAX).await.remove(0)
    }

    async fn data_at_once(&self, keys: &[&str], _: Duration) -> Vec<Result<Option<Vec<u8>>, StoreError>> {
        let mut store = self.location.store.borrow_mut();
        let is_apart = |key: &str| self.location.platform == Platform::Fastly && key.starts_with(BUNDLE_ENTRY);
        self.count(|served| served.round_trips += usize::from(!keys.iter().all(|key| is_apart(key))));
        let read = |key: &&str| match is_apart(key) {
            true => Ok(store.value(key, self.now_ms, false)),
            false => store.read(key, self.now_ms),
        };
        keys.iter().map(read).collect()
    }

    async fn remember(&self, _: &str, _: &[u8]) {
        self.count(|served| served.store_writes += 1);
    }

    fn memory(&self) -> Option<&Memory> {
        Some(self.memory)
    }

    fn has_cache(&self) -> bool {
        self.location.cache.is_some()
    }

    async fn cached(&self, keys: &[String]) -> Vec<Option<Vec<u8>>> {
        let find = |key: &String| {
            let cache = self.location.cache.as_ref()?.borrow();
            cache.get(key).filter(|(_, until)| self.now_ms < *until).map(|(value, _)| value.clone())
        };
        keys.iter().map(find).collect()
    }

    async fn cache(&self, key: &str, value: Vec<u8>, lifetime: Duration) {
        if let Some(cache) = &self.location.cache {
            cache.borrow_mut().insert(key.into(), (value, self.now_ms + lifetime.as_millis() as i64));
        }
    }

    async fn locate(&self, _: IpAddr) -> Option<Place> {
        Some(Place { country: Some("SE".into()), ..Place::default() })
    }

    fn log(&self, line: &str) {
        self.count(|served| served.line = line.into());
    }
}
