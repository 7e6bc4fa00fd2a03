//! What reads logs and leaks.

pub mod candidates;
pub mod input;
pub mod progress;
pub mod trace;
pub mod video;
