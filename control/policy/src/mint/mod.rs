//! Minting tokens.

mod cwt;
mod jws;
mod sign;
mod spec;

pub(crate) use self::spec::Scope;
pub use self::spec::{DEFAULT_LIFETIME, DEFAULT_PORTABILITY, PROGRAMME_GRACE, TokenSpec, parse_network};
