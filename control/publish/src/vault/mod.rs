//! HashiCorp Vault: its KV engine for Spin's secrets, and its transit engine for the service's master keys.

mod client;
mod kv;
mod login;
mod transit;

pub use self::kv::Vault;
pub use self::transit::Transit;
