//! Content keys, and the master keys that they are stored under.

mod keeper;
mod keys;
mod master;
mod rotation;
pub(crate) mod seal;
mod sealer;
mod vault;
mod wrapping;

pub use self::keeper::TransitKey;
pub(crate) use self::keeper::vault_health;
pub use self::keys::{HLS_ROUTE, Key, parse_kid};
pub(crate) use self::master::MasterKeys;
pub(crate) use self::vault::{MASTER_KEY, check_name, epoch_context};
pub use self::vault::{MASTER_KEYS, Transaction, Vault};
