//! The compiled edge modules, built from this checkout by `build.rs`.

/// The Spin component. The simulator runs these same bytes.
pub static SPIN: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/catgate-spin.wasm"));
