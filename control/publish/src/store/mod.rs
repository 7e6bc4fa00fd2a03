//! The stores that edges read. Each moves entries, and knows nothing of what they mean.

mod bucket;
mod destination;
mod fastly;
mod interface;
mod redis;
mod sim;
mod sqlite;
mod workers;

pub use fastly::FastlyStores;
pub use workers::Worker;

pub use self::destination::Destination;
pub(crate) use self::interface::{Change, Found, Pace, Store, config_digest};
