//! Reading the edge's logs, as files or as they grow, and picking records out of them.

pub mod export;
mod files;
pub mod follow;
pub mod query;
mod record;
mod rows;
mod tail;
mod unpack;

pub(crate) use self::files::nothing_read;
pub use self::files::{Damage, check_readable, read};
pub(crate) use self::record::{NOT_A_RECORD, is_allow};
pub use self::record::{Record, Text};
pub(crate) use self::unpack::Unpacker;
