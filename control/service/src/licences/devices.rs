//! A playback session's keys are sealed to one device: the first that asks. A token stolen after that gets none.

use catgate_control::time::DAY;
use catgate_core::text::from_base64;
use serde::Deserialize;

use crate::base::{ApiError, ApiResult};
use crate::content::{Transaction, seal};

/// Far longer than any token lives.
const FORGOTTEN_AFTER: i64 = 30 * DAY;

/// An X25519 public key.
#[derive(Clone, Copy, Deserialize)]
#[serde(try_from = "String")]
pub struct DeviceKey(pub [u8; 32]);

impl DeviceKey {
    pub fn seal(&self, context: &str, secret: &[u8]) -> ApiResult<Vec<u8>> {
        seal::to_device(&self.0, context, secret)
            .ok_or_else(|| ApiError::bad_member("device_key", "it is not a usable X25519 public key"))
    }
}

impl TryFrom<String> for DeviceKey {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let bytes = from_base64(&text).and_then(|bytes| bytes.try_into().ok());
        bytes.map(Self).ok_or("`device_key` must be the 32 bytes of an X25519 public key, in base64url")
    }
}

impl Transaction<'_> {
    /// When the playback session was bound to this device, which may be now.
    pub(crate) fn bind_device(&self, session: &str, device: DeviceKey) -> ApiResult<i64> {
        self.db.forget_devices(self.now() - FORGOTTEN_AFTER)?;
        self.db.bind_device(session, device.0, self.now())?.ok_or_else(wrong_device)
    }
}

pub fn wrong_device() -> ApiError {
    ApiError::forbidden("wrong_device", "the playback session or the lease is bound to another device")
}
