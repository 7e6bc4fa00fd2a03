//! Tests that need only Rust and ffmpeg.

mod cli;
mod deploy;
mod envelopes;
mod formats;
mod playback;
mod players;
mod policy_test;
mod properties;
mod renewal;
mod simulator;
mod table;
mod territories;
mod tracing;
mod tracing_video;
mod watermark;
