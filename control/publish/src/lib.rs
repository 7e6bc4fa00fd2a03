//! Pushing the bundle, rights and revocations to the stores that edges read.
//! `docs/reference/publishing.md` has the rules.
//!
//! It is internal to catgate: `docs/reference/compatibility.md` lists the interfaces that stay stable.

mod clock;
mod credential;
mod event;
mod failure;
mod health;
mod jobs;
mod jwks;
mod ledger;
mod memory;
mod publisher;
mod schedule;
mod source;
mod store;
mod vault;
mod web;

pub use clock::{Clock, SystemClock};
pub use credential::Credential;
pub use health::{Health, listen};
pub use jwks::Jwks;
pub use publisher::{Force, Publisher};
pub use store::{Destination, FastlyStores, Worker};
pub use vault::{Transit, Vault};
pub use web::tls;

pub use self::event::{Event, Report};
