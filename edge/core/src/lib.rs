//! The whole access decision for one request.
//!
//! An adapter loads an [`Edge`], describes the request, and calls [`serve`] with a [`Host`] that does the I/O.
//! This crate reads no clock and opens nothing, so every platform reaches the same verdict.
//! It is internal to catgate: `docs/reference/compatibility.md` lists the interfaces that stay stable.
//!
//! Start at `serve.rs`. Each room uses only those after it: `serve`, `observe`, `inquiry`, `decision`, `respond`, `log`,
//! `rules`, `keep`, `upstream`, `token`, `request`, `config`, `base`. `tests/rooms.rs` keeps that order.

#![forbid(unsafe_code)]
#![cfg_attr(not(test), deny(clippy::indexing_slicing, clippy::string_slice))]

mod base;
pub mod config;
mod decision;
mod inquiry;
mod keep;
mod log;
mod observe;
mod request;
mod respond;
mod rules;
mod serve;
pub mod token;
mod upstream;

pub use base::checks::{Check, Outcome};
pub use base::headers::Headers;
pub use base::host::{FetchError, Host, StoreError, block_on};
pub use base::http::{Body, ByteRange, Cache, Destination, ORIGIN_TIMEOUT, OriginRequest, Request, Response};
pub use base::memory::Memory;
pub use base::reason::{Reason, Refusal};
pub use base::{limits, location, order, pattern, text, url};
pub use config::{BUNDLE_ENTRY, ConfigError, Edge, part_name};
pub use inquiry::{Bearer, Inquiry, Place, check_token};
pub use keep::Loader;
pub use log::LogRecord;
pub use request::foreign::in_any_carrier;
pub use request::stripped::first_token;
pub use rules::{revocation, watermark};
pub use serve::{Report, explain, serve};
pub use upstream::caching;
pub use upstream::sigv4::Signer as SigV4Signer;
