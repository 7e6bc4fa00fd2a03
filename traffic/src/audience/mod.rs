//! Made-up viewers at one location of a CDN, for counting what the core asks of the store. Nothing here is timed.

mod counts;
mod location;
mod service;
mod store;

pub use self::counts::Crowd;
pub use self::location::{Location, Platform, Served};
pub use self::service::{SECRET, Service, Viewer};
pub use self::store::Store;

/// When every run starts, in Unix milliseconds.
pub const START_MS: i64 = 1_800_000_000_000;
