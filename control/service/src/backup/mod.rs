//! One file that holds everything, taken while the service runs, and putting it back.

mod contents;
mod format;
mod proof;
mod restore;
mod take;

pub use self::proof::Proof;
pub use self::restore::{Restored, restore};
pub use self::take::{Elsewhere, Taken, take};
