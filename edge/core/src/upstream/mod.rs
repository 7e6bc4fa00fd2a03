//! Asking an origin for a file: its credential, its standby, and what a cache may do with the answer.

mod bucket;
pub(crate) mod errand;
pub(crate) mod sigv4;
