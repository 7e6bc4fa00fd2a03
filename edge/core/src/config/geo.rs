//! The service that is asked where a viewer is.

use serde::{Deserialize, Serialize};

use super::defaults::is_default;
use super::keys::OriginAuth;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct GeoService {
    /// With no trailing slash. The address is added as one more segment.
    pub url: String,
    #[serde(default, skip_serializing_if = "is_default")]
    pub auth: Option<OriginAuth>,
    pub timeout_ms: u32,
    pub cache_seconds: u32,
    /// Spin's store expires nothing, so the cache is this many slots, each overwritten in turn.
    pub cache_entries: u32,
    /// Use it even where the platform has a look-up of its own.
    #[serde(default, skip_serializing_if = "is_default")]
    pub always: bool,
}
