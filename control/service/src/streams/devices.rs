//! The devices on which an account may play.

use axum::http::StatusCode;
use catgate_control::time::DAY;
use serde_json::{Value, json};

use super::claim::Start;
use super::household::{Household, new_code};
use crate::base::{ApiError, ApiResult};
use crate::store::{AccountDevice, Stream, Why};

/// A device that has had no mint for this long gives up its place, as a browser does whose storage was cleared.
pub(super) const FORGOTTEN_AFTER: i64 = 30 * DAY;
/// In this time an account may swap as many devices as it may have. Otherwise any number could take turns.
const SWAP_PERIOD: i64 = 7 * DAY;

/// Registers the stream's device, after removing those whose codes are in `end`, or else gives the refusal.
pub(super) fn admit(
    household: &mut Household,
    own: &Stream,
    limit: u32,
    Start { device: named, end, .. }: Start,
) -> ApiResult<Option<ApiError>> {
    let (now, most) = (household.now(), limit as usize);
    let known = household.db.account_devices(household.account, now - FORGOTTEN_AFTER)?;
    let (swapped, mut devices): (Vec<_>, Vec<_>) = known.into_iter().partition(|device| device.is_swapped);
    // A playback session remembers its device, which must not bring one back that was removed.
    let is_admissible = |id: &&String| named.is_some() || devices.iter().any(|device| device.device == **id);
    let Some(id) = own.device.as_ref().filter(is_admissible) else {
        let refusal = ApiError::forbidden("device_required", "the account has a limit on devices: give `device`");
        return Ok(Some(refusal.with("member", "device").with("limit", limit)));
    };
    let mut swaps: Vec<_> = swapped.iter().map(|device| device.seen).filter(|at| *at > now - SWAP_PERIOD).collect();
    swaps.sort_unstable();

    let listed = devices.iter().filter(|device| device.device != *id).map(shown).collect::<Value>();
    let refusal = |message: &str| {
        ApiError::new(StatusCode::CONFLICT, "too_many_devices", message).with("limit", limit).with("devices", listed)
    };
    while let Some(chosen) = devices.iter().position(|device| end.contains(&device.code) && device.device != *id) {
        // Coming down to a limit that was lowered is no swap.
        let is_swap = devices.len() <= most;
        if let Some(oldest) = swaps.len().checked_sub(most).and_then(|index| swaps.get(index)).filter(|_| is_swap) {
            let message = "the account has swapped as many devices as it may in a week";
            return Ok(Some(refusal(message).with("retry_after", oldest + SWAP_PERIOD - now)));
        }
        swaps.extend(is_swap.then_some(now));
        remove(household, devices.remove(chosen), is_swap)?;
    }

    let place = devices.iter().position(|device| device.device == *id);
    if place.unwrap_or(devices.len()) >= most {
        let message = format!("the account is at its limit of {limit}: send a device's `code` as `end` to remove it");
        return Ok(Some(refusal(&message)));
    }
    let (device, name) = (id.clone(), own.device_name.clone());
    let device = match place.map(|place| devices.remove(place)) {
        Some(known) => AccountDevice { seen: now, name: name.or(known.name), ..known },
        None => {
            let code = new_code()?;
            household.audit("device_added", json!({ "session": own.session, "code": code }))?;
            let added_ms = devices.iter().map(|device| device.added_ms + 1).fold(household.now_ms, i64::max);
            AccountDevice { code, device, name, added_ms, seen: now, is_swapped: false }
        }
    };
    household.db.set_account_device(household.account, &device).map(|()| None)
}

/// Its streams end too.
pub(super) fn remove(household: &mut Household, device: AccountDevice, is_swap: bool) -> ApiResult<()> {
    household.audit("device_removed", json!({ "code": device.code }))?;
    household.end(Why::DeviceRemoved, |stream| stream.device.as_ref() == Some(&device.device))?;
    if !is_swap {
        return household.db.delete_account_device(&device.code);
    }
    let swapped = AccountDevice { seen: household.now(), is_swapped: true, ..device };
    household.db.set_account_device(household.account, &swapped)
}

fn shown(AccountDevice { code, name, added_ms, seen, .. }: &AccountDevice) -> Value {
    json!({ "code": code, "device_name": name, "added_at": added_ms / 1000, "seen_at": seen })
}
