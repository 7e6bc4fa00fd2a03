//! Each format's bytes, to one set of claims. Only verification makes a verified token.

mod admit;
pub(crate) mod claims;
pub(crate) mod cose;
pub(crate) mod decryption;
pub(crate) mod encrypt0;
mod envelope;
mod es256;
pub(crate) mod foreign;
mod jws;
pub(crate) mod mac;
mod plain;
pub(crate) mod renewed;
mod reveal;
mod rsa;
mod signature;
mod signer;
pub(crate) mod value;
pub(crate) mod verify;

pub use claims::label;
pub use claims::network::{describe_network, parse_prefix};
pub use encrypt0::{Encrypted, cipher_for};
pub use envelope::{Encoding, JWS_TYPE, UnverifiedToken};
pub use es256::key_table;
pub use foreign::pasted::Pasted;
pub use reveal::{Revealed, danger_reveal};
