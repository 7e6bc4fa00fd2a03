//! Each format's bytes, to one set of claims. Only verification makes a verified token.

pub(crate) mod claims;
pub(crate) mod cose;
mod envelope;
mod es256;
mod jws;
pub(crate) mod mac;
mod plain;
pub(crate) mod renewed;
mod signature;
mod signer;
pub(crate) mod value;
pub(crate) mod verify;

pub use claims::label;
pub use claims::network::{describe_network, parse_prefix};
pub use envelope::{Encoding, JWS_TYPE, UnverifiedToken};
pub use es256::key_table;
