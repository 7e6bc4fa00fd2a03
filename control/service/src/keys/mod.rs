//! The issuer's signing keys, and their rotation.

mod lost;
mod reading;
mod schedule;
mod signing;

pub(crate) use self::signing::ensure_first;
