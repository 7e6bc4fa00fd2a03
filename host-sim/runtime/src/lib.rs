//! Runs a Spin HTTP component under wasmtime, as Spin does: a fresh instance for each request.
//!
//! It knows nothing of policies and depends on no other catgate crate, so that a change to the edge does not
//! recompile wasmtime's generic code.

mod bindings;
mod engine;
mod instance;
mod limits;
mod output;
mod platform;
mod runtime;

pub use platform::{Body, HttpError, Platform, Sending};

pub use self::bindings::exports::catgate::edge::decide;
pub use self::limits::Limits;
pub use self::runtime::{Fault, Runtime};
