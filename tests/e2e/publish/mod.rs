//! `catgate publish`. Fastly is always the mock on loopback.

mod budget;
mod fastly;
mod faults;
mod formats;
mod jwks;
mod mock;
mod order;
mod rig;
pub mod sim;
