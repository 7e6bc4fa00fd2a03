//! What a running service holds in memory.

mod following;
mod geo_line;
mod host;
mod journal;
mod keys;
mod live;
mod service;

pub(crate) use self::journal::Journal;
pub use self::journal::recall_audited;
pub(crate) use self::keys::{Held, Keys};
pub(crate) use self::live::{Live, Loaded};
pub use self::service::Service;
pub(crate) use self::service::Shared;
