//! What the listeners of one simulator share.

use std::net::IpAddr;
use std::sync::Mutex;
use std::sync::atomic::AtomicUsize;
use std::time::Duration;

use catgate_core::location::Location;
use catgate_runtime::Runtime;

use crate::cache::HttpCache;
use crate::live::Live;
use crate::options::Options;
use crate::outbound;
use crate::usage::Meter;
use crate::weather::Weather;

pub(crate) struct Shared {
    pub runtime: Runtime,
    pub options: Options,
    pub live: Mutex<Live>,
    pub variable_reads: AtomicUsize,
    pub overrides: Mutex<Overrides>,
    pub client: outbound::Client,
    pub http_cache: Option<HttpCache>,
    pub weather: Weather,
    pub meter: Meter,
}

/// What a test has set in place of the real thing.
#[derive(Clone, Default)]
pub(crate) struct Overrides {
    pub now: Option<i64>,
    pub client_ip: Option<IpAddr>,
    pub location: Location,
    pub store_delay: Option<Duration>,
}
