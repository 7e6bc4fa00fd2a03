//! Runs a Spin HTTP component under wasmtime, as Spin does: a WASI 0.2 one gets a fresh instance for each request,
//! and a WASI 0.3 one is reused.
//!
//! It knows nothing of policies and depends on no other catgate crate, so that a change to the edge does not
//! recompile wasmtime's generic code.

mod bindings;
mod engine;
mod fault;
mod instance;
mod limits;
mod output;
mod outside;
mod platform;
mod reuse;
mod runtime;
mod stores;

pub use platform::{Body, HttpError, Platform, Sending};

pub use self::bindings::exports::catgate::edge::decide;
pub use self::fault::Fault;
pub use self::limits::{Limits, Reuse};
pub use self::runtime::Runtime;
