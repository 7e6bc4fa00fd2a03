//! Bringing a store up to date. Revocations and the policy are separate jobs, so that one goes on when the other fails.

mod policy;
mod release;
mod restart;
mod revocations;
mod state;

pub use self::state::{Force, Publisher};
