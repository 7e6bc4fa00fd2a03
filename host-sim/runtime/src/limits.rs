//! What one request may use.

use std::time::Duration;

/// What one request may use.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub memory_bytes: usize,
    /// Until the response starts.
    pub deadline: Duration,
    /// Until it ends. A large file and a slow viewer need much longer.
    pub transfer_deadline: Duration,
    /// Requests at once. Further ones wait.
    pub instances: u32,
}

impl Default for Limits {
    fn default() -> Self {
        // Memory and deadline are those of Akamai Functions.
        Self {
            memory_bytes: 128 << 20,
            deadline: Duration::from_secs(30),
            transfer_deadline: Duration::from_secs(3600),
            instances: 1000,
        }
    }
}
