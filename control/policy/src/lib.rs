//! Everything that reads a policy file or holds a private key.
//!
//! It is internal to catgate: `docs/reference/compatibility.md` lists the interfaces that stay stable.

pub mod cases;
mod catalogue;
pub mod deploy;
mod error;
pub mod files;
pub mod geo;
pub mod init;
pub mod input;
pub mod inspect;
pub mod keys;
pub mod mint;
pub mod pasted;
pub mod policy;
pub mod progress;
pub mod reach;
pub mod receipt;
pub mod release;
pub mod revocation;
pub mod shared;
mod sources;
pub mod table;
pub mod territory;
pub mod time;

pub use error::{Error, Result};

/// Bytes from the operating system's generator.
pub fn random<const N: usize>() -> Result<[u8; N]> {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).map_err(|error| Error::new(format!("cannot get random numbers: {error}")))?;
    Ok(bytes)
}
