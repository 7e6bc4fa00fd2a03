//! Content keys, and the master keys that they are stored under.

mod keys;
mod master;
mod rotation;
pub(crate) mod seal;
mod sealer;
mod vault;

pub use self::keys::{HLS_ROUTE, Key, parse_kid};
pub(crate) use self::vault::{MASTER_KEY, check_name, epoch_context};
pub use self::vault::{MASTER_KEYS, Transaction, Vault};
