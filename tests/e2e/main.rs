//! Tests that need only Rust and ffmpeg.

mod table;
