//! Pushing the bundle, rights and revocations to the stores that edges read. `docs/publishing.md` has the rules.
//!
//! It is internal to catgate: `docs/compatibility.md` lists the interfaces that stay stable.

mod clock;
mod credential;
mod failure;
mod jwks;
mod ledger;
mod memory;
mod publisher;
mod schedule;
mod source;
mod store;
mod web;

use std::sync::Arc;

pub use clock::{Clock, SystemClock};
pub use credential::Credential;
pub use jwks::Jwks;
pub use publisher::{Force, Publisher};
pub use store::{Destination, FastlyStores};

/// One line for a person.
pub enum Event {
    Done(String),
    Warning(String),
}

pub type Report = Arc<dyn Fn(Event) + Send + Sync>;
