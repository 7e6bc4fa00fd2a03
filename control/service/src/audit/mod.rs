//! The audit trail: JSON records, each of which holds the hash of the one before.
//!
//! What a record says of a person is sealed under that account's key before it is hashed. So deleting the key erases
//! the account from the database and from every archived file at once, and changes no record.

mod append;
mod chain;
mod files;
mod keys;
mod record;
mod revocations;
mod saved_head;
mod seal;
mod search;
mod verify;

pub use self::append::append;
pub(crate) use self::append::{chain_all_pending, keep_up, settle};
pub(crate) use self::chain::{ADDRESSES_FORGOTTEN, ERASURE, EXPIRY};
pub use self::chain::{Chain, Verification};
pub use self::files::Folder;
pub(crate) use self::keys::{day_key_id, subject_of};
pub(crate) use self::record::Stored;
pub(crate) use self::revocations::{revocations, revocations_in};
pub(crate) use self::saved_head::{SAVED_HEAD, SavedHead};
pub(crate) use self::search::search;
pub use self::search::{Query, query};
pub use self::verify::verify;
pub use crate::store::Head;
