//! What reads logs and leaks.

pub mod candidates;
mod cells;
pub mod input;
pub mod logs;
pub mod review;
pub mod trace;
