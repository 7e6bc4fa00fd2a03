//! Giving content keys to viewers.

mod content_keys;
mod devices;
mod epochs;
mod leases;
mod licence;
mod trail;

pub use self::content_keys::ContentKeys;
pub(crate) use self::devices::DeviceKey;
pub(crate) use self::licence::{Answer, Ask, Form};
