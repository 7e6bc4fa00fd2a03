//! Refusing a token that is genuine and has been revoked.

mod check;

pub use crate::config::revocations::{HEAD_ENTRY, Head, Kind, Scope, Snapshot};
pub(crate) use check::{HeadEntry, check, read_head};
