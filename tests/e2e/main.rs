//! Tests that need only Rust and ffmpeg.

mod deploy;
mod policy_test;
mod table;
mod tracing;
mod tracing_video;
