//! The playback sessions that may have leaked a title.

mod list;
mod log;
mod set;

pub(crate) use self::log::served;
pub use self::set::{Candidates, Logged};
