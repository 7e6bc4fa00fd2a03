//! How a service is to run.

use std::sync::Arc;

use catgate_control::time::{DAY, HOUR};

use super::clock::Clock;
use super::limits::Limits;
use super::retention::Retention;

/// Periods are in seconds. `docs/reference/settings.md` explains each setting under its flag.
#[derive(Clone)]
pub struct Settings {
    /// With none, the policy's only one.
    pub issuer: Option<String>,
    /// With 0, keys rotate only on request.
    pub rotate_every: i64,
    pub overlap: i64,
    pub publish_delay: i64,
    /// New playback sessions in an hour.
    pub sessions_per_account: u32,
    pub sessions_per_title: u32,
    pub limits: Limits,
    /// Proxies between a viewer and the service.
    pub trusted_hops: u8,
    pub retention: Retention,
    pub clock: Clock,
    /// Takes each line for the operator.
    pub notice: Arc<dyn Fn(&str) + Send + Sync>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            issuer: None,
            rotate_every: 7 * DAY,
            overlap: DAY,
            publish_delay: HOUR,
            sessions_per_account: 120,
            sessions_per_title: 10,
            limits: Limits::default(),
            trusted_hops: 0,
            retention: Retention::default(),
            clock: Clock::default(),
            notice: Arc::new(|_| {}),
        }
    }
}
