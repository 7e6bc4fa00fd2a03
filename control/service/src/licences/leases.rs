//! Offline leases. The app enforces one while it is offline, and the service whenever the app checks in.

use catgate_control::random;
use catgate_core::text::to_base64;
use serde_json::{Value, json};

use super::devices::{DeviceKey, wrong_device};
use crate::base::{ApiError, ApiResult};
use crate::content::{Key, Transaction};
use crate::store::{Lease, Offline, Session};

const CONTEXT: &str = "catgate lease v1";
/// For an account and a title. A device is only a key, so without a limit each new key would bring new plays.
const MOST_RUNNING: usize = 5;

impl Transaction<'_> {
    /// A device has one lease on a title until that expires, so asking again gives neither more time nor more plays.
    pub(crate) fn lease(
        &self,
        session: &Session,
        device: DeviceKey,
        terms: Offline,
        until: Option<i64>,
    ) -> ApiResult<Lease> {
        let Session { account, title, .. } = session;
        let running = self.db.running_leases(account, title, self.now())?;
        let is_full = running.len() >= MOST_RUNNING;
        let lease = match running.into_iter().find(|lease| lease.device == device.0) {
            Some(lease) => lease,
            None if is_full => {
                let message = format!("{MOST_RUNNING} devices hold a lease on this title; wait for one to expire");
                return Err(ApiError::forbidden("too_many_leases", message));
            }
            None => {
                let (id, expires) = (hex::encode(random::<16>()?), self.now() + i64::from(terms.lifetime));
                Lease { id, title: title.into(), expires, plays: terms.plays, played: 0, device: device.0 }
            }
        };
        self.confirm(account, lease, until)
    }

    pub(crate) fn check_in(
        &self,
        session: &Session,
        id: &str,
        device: DeviceKey,
        until: Option<i64>,
    ) -> ApiResult<Lease> {
        // One that a newer lease has replaced is gone.
        let lease = self.db.lease(id, &session.account, &session.title)?.ok_or_else(expired)?;
        if lease.device != device.0 {
            return Err(wrong_device());
        }
        self.confirm(&session.account, lease, until)
    }

    /// Keeps a lease that can still be played. None outlasts the entitlement behind it, which ends at `until`.
    fn confirm(&self, account: &str, mut lease: Lease, until: Option<i64>) -> ApiResult<Lease> {
        lease.expires = lease.expires.min(until.unwrap_or(i64::MAX));
        let Lease { expires, plays, played, .. } = &lease;
        if *expires <= self.now() {
            return Err(expired());
        }
        if played >= plays {
            let message = "the lease's plays are used up; a new one can be had once it expires";
            return Err(ApiError::forbidden("lease_spent", message).with("expires", *expires));
        }
        self.db.set_lease(account, &lease)?;
        Ok(lease)
    }
}

impl Lease {
    /// The terms are sealed with the keys, so that the app cannot be given the one without the other.
    pub fn seal(&self, keys: &[Key]) -> ApiResult<Value> {
        let mut contents = json!(self);
        contents["keys"] = keys.iter().map(|key| json!({ "kid": key.info.kid, "k": to_base64(key.bytes) })).collect();
        Ok(
            json!({ "v": 1, "sealed": to_base64(DeviceKey(self.device).seal(CONTEXT, contents.to_string().as_bytes())?) }),
        )
    }
}

fn expired() -> ApiError {
    ApiError::forbidden("lease_expired", "the lease has expired: delete it, and ask for a new one")
}
