//! Revocations as the edge stores them.

mod entry;
mod lines;
mod snapshot;

pub use entry::{Kind, Scope};
pub use snapshot::{HEAD_ENTRY, Head, Snapshot};
