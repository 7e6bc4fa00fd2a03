//! Several services on one PostgreSQL: giving it a folder's data, attaching a folder to it, and who else is running.

mod joining;
mod marker;
mod moving;
mod roll;

pub use self::joining::{Target, check_unmoved};
pub use self::moving::{Moved, unpack};
pub use crate::store::Replica;
