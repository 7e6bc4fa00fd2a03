//! Tests that need only Rust and ffmpeg.

mod brought;
mod cli;
mod completions;
mod content;
mod crates;
mod deploy;
mod envelopes;
mod formats;
mod manual;
mod packagers;
mod playback;
mod players;
mod policy_test;
mod properties;
mod publish;
mod references;
mod renewal;
mod review;
mod revocation;
mod service;
mod simulator;
mod table;
mod territories;
mod tracing;
mod tracing_video;
mod watermark;
