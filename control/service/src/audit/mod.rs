//! The audit trail: JSON records, each of which holds the hash of the one before.

mod record;
mod verify;

pub use self::record::{append, search};
pub(crate) use self::verify::SavedHead;
pub use self::verify::{Chain, Verification, verify};
pub use crate::store::{Head, Query};
