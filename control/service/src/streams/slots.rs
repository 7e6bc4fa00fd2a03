//! Counting an account's streams, and granting a slot, in the write that records the token.

use axum::http::StatusCode;
use catgate_control::time::HOUR;
use serde_json::{Value, json};

use super::claim::Claim;
use super::devices;
use super::household::{Household, ended, new_code};
use crate::base::{ApiError, ApiResult, AtLimit, Limits};
use crate::store::{Stream, Tables, Why};

#[derive(Default)]
pub(crate) struct Granted {
    pub ended: Vec<Why>,
    /// The codes of the refusals that were only reported.
    pub over: Vec<String>,
}

/// The write must hold the account's lock. A refusal undoes it, so nothing is ended for a viewer who gets no token.
pub(crate) fn take_slot(db: &Tables, claim: &Claim, limits: &Limits, now_ms: i64) -> ApiResult<Granted> {
    let now = now_ms / 1000;
    let mut streams = db.streams_of(claim.account, now - limits.cool_down.max(HOUR), Some(claim.session))?;
    let earlier = streams.iter().position(|stream| stream.session == claim.session).map(|own| streams.remove(own));
    if let Some(end) = earlier.as_ref().and_then(|own| own.end.as_ref()) {
        return Err(ended(end));
    }
    let keeps_slot = earlier.as_ref().is_some_and(|own| own.holds_slot(now) && own.product.as_deref() == claim.product);
    let mut household = Household::new(db, claim.account, now_ms, streams);
    let own = household.next_state(claim, earlier, keeps_slot)?;
    household.ender = Some((claim.session, own.device_name.clone()));

    let mut refusals = Vec::new();
    if let Some(start) = claim.start {
        let chosen: Vec<_> = household.playing().filter(|stream| start.end.contains(&stream.code)).cloned().collect();
        household.end(Why::TakenOver, |stream| chosen.iter().any(|one| shares_slot(one, stream)))?;
        if let Some(limit) = claim.max_devices {
            refusals.extend(devices::admit(&mut household, &own, limit, start)?);
        }
    }
    if limits.at_limit != AtLimit::Report {
        // This revokes, so two people who name one device cut each other off.
        let is_replaced = |stream: &Stream| claim.start.is_some() || stream.started_ms < own.started_ms;
        household.end(Why::Replaced, |stream| shares_slot(stream, &own) && is_replaced(stream))?;
    }
    if let Some(limit) = claim.max_streams {
        if household.playing().filter(|stream| stream.product == own.product).count() >= limit as usize {
            // Ended and not only overlooked, so that undoing the revocation cannot take the account past its limit.
            household.end(Why::Stopped, |stream| claim.revoked.contains(&stream.session))?;
        }
        let may_evict = limits.at_limit == AtLimit::EndOldest && claim.start.is_some() && !keeps_slot;
        let refusal = household.make_room(&own, limit, may_evict.then_some(limits.cool_down))?;
        // A stream is reported when it starts, and not at each refresh.
        refusals.extend(refusal.filter(|_| limits.at_limit != AtLimit::Report || !keeps_slot));
    }

    for refusal in &refusals {
        if limits.at_limit != AtLimit::Report {
            return Err(refusal.clone());
        }
        let limit = refusal.members.get("limit");
        let details = json!({ "session": own.session, "title": own.title, "error": refusal.code, "limit": limit });
        household.audit("over_limit", details)?;
    }
    db.hold_stream(claim.account, &own)?;
    let over = refusals.into_iter().map(|refusal| refusal.code).collect();
    Ok(Granted { ended: household.ended, over })
}

/// The title's playback sessions of the last hour that a viewer has left or ended, and so cannot go on with.
pub(crate) fn count_left(db: &Tables, account: &str, title: &str, now: i64) -> ApiResult<u32> {
    let is_left = |stream: &&Stream| {
        stream.end.as_ref().is_some_and(|end| matches!(end.why, Why::Stopped | Why::Replaced | Why::TakenOver))
            && stream.title.eq_ignore_ascii_case(title)
            && stream.started_ms / 1000 > now - HOUR
    };
    Ok(db.streams_of(account, now - HOUR, None)?.iter().filter(is_left).count().try_into().unwrap_or(u32::MAX))
}

/// A device has one slot. It has several streams only where limits have been just reported, which replaces none.
fn shares_slot(one: &Stream, other: &Stream) -> bool {
    one.session == other.session || one.device.is_some() && one.device == other.device
}

impl Household<'_> {
    /// The claim's stream, as it will be once the token is granted.
    fn next_state(&self, claim: &Claim, earlier: Option<Stream>, keeps_slot: bool) -> ApiResult<Stream> {
        // It goes behind all the others, even if they were started by a replica whose clock is ahead.
        let last = self.playing().map(|stream| stream.started_ms + 1).fold(self.now_ms, i64::max);
        let (code, mut device, mut device_name, started_ms, held_until) = match earlier {
            Some(own) => (own.code, own.device, own.device_name, own.started_ms, own.held_until),
            None => (new_code()?, None, None, last, claim.held_until),
        };
        if let Some(start) = claim.start {
            if start.device.is_some() && start.device != device.as_deref() {
                (device, device_name) = (start.device.map(String::from), None);
            }
            device_name = start.device_name.map(String::from).or(device_name);
        }
        Ok(Stream {
            session: claim.session.into(),
            code,
            title: claim.title.into(),
            product: claim.product.map(String::from),
            device,
            device_name,
            started_ms: if keeps_slot { started_ms } else { last },
            // An earlier token may outlive this one.
            held_until: held_until.max(claim.held_until),
            end: None,
        })
    }

    /// The refusal, if `limit` older streams hold slots. With a `cool_down`, the oldest of them may be ended instead.
    ///
    /// Counting only the older means that when a limit is lowered, the newest streams stop and the rest play on.
    fn make_room(&mut self, own: &Stream, limit: u32, cool_down: Option<i64>) -> ApiResult<Option<ApiError>> {
        let mut rivals: Vec<Stream> = Vec::new();
        for stream in self.playing().rev().filter(|it| it.product == own.product && it.started_ms < own.started_ms) {
            if !rivals.iter().chain([own]).any(|newer| shares_slot(newer, stream)) {
                rivals.push(stream.clone());
            }
        }
        rivals.reverse();
        let Some(surplus) = (rivals.len() + 1).checked_sub(limit as usize).filter(|surplus| *surplus > 0) else {
            return Ok(None);
        };
        let ends = self.streams.iter().filter_map(|stream| stream.end.as_ref());
        let last_eviction = ends.filter(|end| end.why == Why::Evicted).map(|end| end.at).max();
        let wait = cool_down.map(|seconds| last_eviction.map_or(0, |at| (at + seconds - self.now()).min(seconds)));
        if wait.is_some_and(|wait| wait <= 0) {
            let oldest = &rivals[..surplus.min(rivals.len())];
            return self.end(Why::Evicted, |stream| oldest.iter().any(|one| shares_slot(one, stream))).map(|()| None);
        }

        let shown = |Stream { code, title, device_name, started_ms, held_until, .. }: &Stream| {
            let started_at = started_ms / 1000;
            json!({ "code": code, "title": title, "device_name": device_name, "started_at": started_at, "held_until": held_until })
        };
        let message =
            format!("the account is at its limit of {limit} at once: send a stream's `code` as `end` to end it");
        let refusal = ApiError::new(StatusCode::CONFLICT, "too_many_streams", message)
            .with("limit", limit)
            .with("streams", rivals.iter().map(shown).collect::<Value>());
        Ok(Some(wait.into_iter().fold(refusal, |refusal, wait| refusal.with("retry_after", wait))))
    }
}
