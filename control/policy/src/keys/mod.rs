//! Keys: reading them, keeping them on disk, and rotating them.

mod import;
mod jwk;
mod key;
mod pem;
mod place;
mod public;
mod ring;
mod set;
mod turn;

pub use import::{Reading, SecretForm, import, import_as};
pub use public::RsaKey;
pub use ring::{KeyRing, Rotation, Status};
pub use set::KeySet;
pub use turn::Turn;

pub use self::key::{Key, KeyUse, Material, shared_kid};
