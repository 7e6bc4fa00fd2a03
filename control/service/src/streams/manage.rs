//! What the back end can see of an account's streams and devices, and stopping or removing one.

use axum::http::StatusCode;
use catgate_control::time::HOUR;
use catgate_core::text::quoted;
use schemars::JsonSchema;
use serde::Serialize;

use super::devices::{self, FORGOTTEN_AFTER};
use super::household::{Household, new_code};
use crate::base::{ApiError, ApiResult};
use crate::state::Service;
use crate::store::{AccountDevice, Session, Stream, Tables, Why};

#[derive(Debug, Serialize, JsonSchema)]
pub struct StreamList {
    /// Those that hold a slot, oldest first.
    pub streams: Vec<ListedStream>,
}

/// Times are Unix seconds.
#[derive(Debug, Serialize, JsonSchema)]
pub struct ListedStream {
    pub session: String,
    /// What a mint takes as `end`.
    pub code: String,
    pub title: String,
    /// The product whose limit it counts towards, unless it counts towards the account's.
    pub product: Option<String>,
    pub device: Option<String>,
    pub device_name: Option<String>,
    pub started_at: i64,
    /// When its slot is free, unless it gets another token.
    pub held_until: i64,
}

#[derive(Debug, Serialize, JsonSchema)]
pub struct DeviceList {
    /// Those that count towards the limit, oldest first.
    pub devices: Vec<ListedDevice>,
}

/// Times are Unix seconds.
#[derive(Debug, Serialize, JsonSchema)]
pub struct ListedDevice {
    pub device: String,
    /// What a mint takes as `end`.
    pub code: String,
    pub device_name: Option<String>,
    pub added_at: i64,
    /// Its last mint.
    pub seen_at: i64,
}

impl Service {
    pub fn streams(&self, account: &str) -> ApiResult<StreamList> {
        let now = self.clock().now();
        let listed = |Stream { session, code, title, product, device, device_name, started_ms, held_until, .. }| {
            let started_at = started_ms / 1000;
            ListedStream { session, code, title, product, device, device_name, started_at, held_until }
        };
        let streams = self.database().read(|db| db.streams_of(account, now, None))?;
        Ok(StreamList { streams: streams.into_iter().filter(|stream| stream.holds_slot(now)).map(listed).collect() })
    }

    /// Frees the slot, if the playback session has one, and revokes it. To stop it again changes nothing.
    pub fn stop_stream(&self, account: &str, session: &str) -> ApiResult<()> {
        let max_lifetime = i64::from(self.0.live.current().issuer.max_lifetime);
        self.ending(account, Some(session), |household| {
            let unknown = || {
                let message = format!("{} is not a playback session of this account", quoted(session));
                ApiError::new(StatusCode::NOT_FOUND, "unknown_session", message).with("member", "session")
            };
            let Session { id, title, opened, .. } =
                household.db.session(session)?.filter(|found| found.account == account).ok_or_else(unknown)?;
            if !household.streams.iter().any(|stream| stream.session == id) {
                // It was never counted, so its tokens may last as long as any can, and one may be on its way.
                let stream = Stream {
                    session: id,
                    code: new_code()?,
                    title,
                    product: None,
                    device: None,
                    device_name: None,
                    started_ms: opened * 1000,
                    held_until: household.now() + max_lifetime + HOUR,
                    end: None,
                };
                household.db.hold_stream(account, &stream)?;
                household.streams.push(stream);
            }
            household.end_session(Why::Stopped, session)
        })
    }

    pub fn devices(&self, account: &str) -> ApiResult<DeviceList> {
        let listed = |AccountDevice { code, device, name, added_ms, seen, .. }| ListedDevice {
            device,
            code,
            device_name: name,
            added_at: added_ms / 1000,
            seen_at: seen,
        };
        let devices = self.database().read(|db| counted_devices(db, account, self.clock().now()))?;
        Ok(DeviceList { devices: devices.into_iter().map(listed).collect() })
    }

    /// Its streams end. This is the operator's own doing, so it does not count as one of the account's swaps.
    pub fn remove_device(&self, account: &str, device: &str) -> ApiResult<()> {
        self.ending(account, None, |household| {
            let known = counted_devices(household.db, account, household.now())?;
            let known = known.into_iter().find(|known| known.device == device);
            let unknown = || ApiError::not_found(format!("the account has no device {}", quoted(device)));
            devices::remove(household, known.ok_or_else(unknown)?, false)
        })
    }

    fn ending(
        &self,
        account: &str,
        session: Option<&str>,
        work: impl FnOnce(&mut Household) -> ApiResult<()>,
    ) -> ApiResult<()> {
        let ended = self.database().write(|db| {
            db.lock_account(account)?;
            let now_ms = self.clock().now_ms();
            let mut household = Household::new(db, account, now_ms, db.streams_of(account, now_ms / 1000, session)?);
            work(&mut household).map(|()| household.ended)
        })?;
        self.after_ending(&ended);
        Ok(())
    }
}

fn counted_devices(db: &Tables, account: &str, now: i64) -> ApiResult<Vec<AccountDevice>> {
    let mut devices = db.account_devices(account, now - FORGOTTEN_AFTER)?;
    devices.retain(|device| !device.is_swapped);
    Ok(devices)
}
