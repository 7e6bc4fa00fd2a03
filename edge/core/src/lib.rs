//! The whole access decision for one request.
//!
//! An adapter loads an [`Edge`], describes the request, and calls [`serve`] with a [`Host`] that does the I/O.
//! This crate reads no clock and opens nothing, so every platform reaches the same verdict.
//! It is internal to catgate: `docs/compatibility.md` lists the interfaces that stay stable.

#![forbid(unsafe_code)]
#![cfg_attr(not(test), deny(clippy::indexing_slicing, clippy::string_slice))]

pub mod bundle;
mod carrier;
mod catif;
pub mod claims;
mod client;
mod config;
mod cors;
mod decide;
mod documents;
mod forward;
pub mod geo;
mod headers;
mod host;
mod http;
mod inquiry;
pub mod limits;
mod log;
mod manifest;
pub mod pattern;
mod proxy;
mod quality;
mod reason;
mod relay;
mod renewal;
pub mod revocation;
mod route;
mod serve;
mod slot;
pub mod text;
pub mod token;
mod trace;
pub mod url;
pub mod watermark;

pub use config::{BUNDLE_ENTRY, ConfigError, Edge, part_name};
pub use decide::check_token;
pub use host::{FetchError, Host, StoreError, block_on};
pub use http::{Body, Destination, Headers, OriginRequest, Request, Response};
pub use inquiry::{Bearer, Inquiry, Place};
pub use log::LogRecord;
pub use proxy::ORIGIN_TIMEOUT;
pub use reason::{Reason, Refusal};
pub use serve::{Report, explain, serve};
pub use trace::{Check, Outcome};
