//! Epoch keys: one for each five minutes of a playback session, counted from its first, so that apps do not all ask at once.

use catgate_control::random;
use catgate_core::text::to_base64;
use serde_json::{Value, json};

use super::devices::DeviceKey;
use crate::base::{ApiError, ApiResult};
use crate::content::{Key, MASTER_KEY, Transaction, epoch_context, seal};

const EPOCH_SECONDS: i64 = 300;
/// How long an epoch is still accepted once the next has begun.
const GRACE_SECONDS: i64 = 60;

impl Transaction<'_> {
    /// The current epoch's key, sealed to the device.
    pub(crate) fn epoch(&self, session: &str, device: DeviceKey) -> ApiResult<Value> {
        // Before any row is locked, which a rotation would wait for.
        self.db.lock_shared(MASTER_KEY)?;
        let bound = self.bind_device(session, device)?;
        let epoch = (self.now() - bound).max(0) / EPOCH_SECONDS;
        let expires = bound + (epoch + 1) * EPOCH_SECONDS;
        let retires = expires + GRACE_SECONDS;
        self.db.delete_retired_epoch_keys(self.now())?;
        let key = match self.epoch_key(session, epoch)? {
            Some(key) => key,
            None => {
                let key = random()?;
                let sealed = self.master_keys()?.seal(&epoch_context(session, epoch), &key)?;
                self.db.add_epoch_key(session, epoch, retires, &sealed)?;
                key
            }
        };
        let sealed = to_base64(device.seal(&epoch_context(session, epoch), &key)?);
        Ok(
            json!({ "v": 1, "session": session, "epoch": epoch, "expires": expires, "retires": retires, "sealed": sealed }),
        )
    }

    /// Content keys, sealed under the key of an epoch that has not retired.
    pub(crate) fn wrap(&self, session: &str, epoch: i64, keys: &[Key]) -> ApiResult<Value> {
        let epoch_key = self.epoch_key(session, epoch)?.ok_or_else(|| {
            ApiError::forbidden("epoch_retired", "that epoch has retired, or was never issued: ask for the current one")
        })?;
        let wrapped = keys.iter().map(|Key { info, bytes }| {
            let context = format!("catgate wrapped key v1 {session} {epoch} {}", info.kid);
            Ok(json!({ "kid": info.kid, "sealed": to_base64(seal::under_epoch(&epoch_key, &context, bytes)?) }))
        });
        Ok(json!({ "v": 1, "session": session, "epoch": epoch, "keys": wrapped.collect::<ApiResult<Value>>()? }))
    }

    fn epoch_key(&self, session: &str, epoch: i64) -> ApiResult<Option<[u8; 32]>> {
        let Some(sealed) = self.db.epoch_key(session, epoch, self.now())? else { return Ok(None) };
        Ok(Some(self.master_keys()?.open(&epoch_context(session, epoch), &sealed)?))
    }
}
