//! A few short cases of marking and reading, on made-up pictures. `make robustness-study` measures real footage.
#![allow(clippy::unwrap_used, reason = "a test's helpers may panic")]

mod film;
mod marking;
mod reading;
