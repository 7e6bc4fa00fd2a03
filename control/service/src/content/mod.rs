//! Content keys, and the master keys that they are stored under.

mod keys;
mod master;
mod rotation;
pub(crate) mod seal;
mod vault;

pub use self::keys::{HLS_ROUTE, Key, parse_kid};
pub use self::vault::{Transaction, Vault};
pub(crate) use self::vault::{check_name, epoch_context};
