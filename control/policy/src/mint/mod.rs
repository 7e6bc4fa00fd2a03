//! Minting tokens.

mod cwt;
mod encrypt;
mod jws;
mod sign;
mod spec;

pub use self::encrypt::Encryption;
pub(crate) use self::spec::Scope;
pub use self::spec::{DEFAULT_LIFETIME, DEFAULT_PORTABILITY, PROGRAMME_GRACE, TokenSpec, parse_network};
