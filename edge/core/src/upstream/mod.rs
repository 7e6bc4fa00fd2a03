//! Asking an origin for a file: its credential, its standby, the shield, and what a cache may do with the answer.

mod bucket;
pub mod caching;
pub(crate) mod errand;
pub(crate) mod shield;
pub(crate) mod sigv4;
