//! Keeping the store's entries close by: in the instance's memory, and in the location's cache.
//!
//! Every read of the store passes through here. A host that offers no memory is read afresh each time.
//! `docs/reference/outages.md` states the rules for users.

pub(crate) mod answers;
mod edge;
mod refresh;
mod shelf;
mod store;
mod terms;

pub use edge::Loader;
pub(crate) use store::{Found, Store};
pub(crate) use terms::Class;

/// The log's flag for a request that was decided on a copy which the store could not confirm.
pub(crate) const HELD_FLAG: &str = "last_good_copy";
