//! Refusing a token that is genuine and has been revoked.

mod check;
mod entry;
mod lines;
mod snapshot;

pub(crate) use check::{HeadEntry, check, read_head};
pub use entry::{Kind, Scope};
pub use snapshot::{HEAD_ENTRY, Head, Snapshot};
