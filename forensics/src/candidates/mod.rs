//! The playback sessions that may have leaked a title.

mod list;
mod log;
mod set;

pub use self::set::{Candidates, Logged};
