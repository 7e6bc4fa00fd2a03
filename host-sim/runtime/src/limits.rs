//! What one request may use.

use std::time::Duration;

/// What one request may use.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// Of one instance.
    pub memory_bytes: usize,
    /// Until the response starts.
    pub deadline: Duration,
    /// Until it ends. A large file and a slow viewer need much longer.
    pub transfer_deadline: Duration,
    /// Requests at once. Further ones wait.
    pub instances: u32,
    pub reuse: Reuse,
}

/// What one instance of a WASI 0.3 component is given.
#[derive(Clone, Copy, Debug)]
pub struct Reuse {
    /// In its whole life.
    pub requests: usize,
    pub at_once: usize,
    /// It ends after this long with none.
    pub idle: Duration,
}

impl Default for Reuse {
    /// Spin's own.
    fn default() -> Self {
        Self { requests: 128, at_once: 16, idle: Duration::from_secs(1) }
    }
}

impl Default for Limits {
    fn default() -> Self {
        // Memory and deadline are those of Akamai Functions.
        Self {
            memory_bytes: 128 << 20,
            deadline: Duration::from_secs(30),
            transfer_deadline: Duration::from_secs(3600),
            instances: 1000,
            reuse: Reuse::default(),
        }
    }
}
