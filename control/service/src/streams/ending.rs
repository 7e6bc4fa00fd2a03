//! Revoking the streams that have ended, and forgetting old ones.
//!
//! The journal may be a file, which no transaction covers. So a write marks the stream, and the mark stays until its
//! revocation is written, by the same request or else by any replica's upkeep.

use catgate_control::Error;
use catgate_control::revocation::{Kind, Target};
use catgate_control::time::HOUR;

use super::devices::FORGOTTEN_AFTER;
use crate::base::{ApiResult, lock};
use crate::state::Service;
use crate::store::{Stream, Why};

const MOST_AT_ONCE: u32 = 2000;
/// For an edge whose clock is behind by more than the policy allows for.
const MARGIN_SECONDS: i64 = 60;

impl Service {
    /// To be called once the write that ended these streams has returned.
    ///
    /// A journal that cannot be written is a fault to report, and no reason to keep a viewer from watching.
    pub(crate) fn after_ending(&self, ended: &[Why]) {
        ended.iter().for_each(|why| self.count("stream_ended", why.name()));
        if !ended.is_empty() {
            self.report("streams", self.revoke_ended().map_err(Error::from));
        }
    }

    /// The account's playback sessions that hold a slot, though the edge refuses every token that they have had.
    pub(crate) fn revoked_streams(&self, account: &str, acct: &str) -> ApiResult<Vec<String>> {
        let (now, mut revoked) = (self.clock().now(), Vec::new());
        let streams = self.database().read(|db| db.streams_of(account, now, None))?;
        for Stream { session, started_ms, .. } in streams.into_iter().filter(|stream| stream.holds_slot(now)) {
            let covers = |issued| -> ApiResult<bool> {
                Ok(self.is_revoked(Kind::Session, &session, issued)? || self.is_revoked(Kind::Account, acct, issued)?)
            };
            // What spares its start spares its later tokens, so most streams cost no read.
            if covers(started_ms / 1000 - 1)? && covers(self.session(&session)?.map_or(now, |it| it.last_ms / 1000))? {
                revoked.push(session);
            }
        }
        Ok(revoked)
    }

    pub(crate) fn maintain_streams(&self) -> ApiResult<()> {
        self.revoke_ended()?;
        // By then its playback session cannot go on, and no rule looks back so far.
        let max_lifetime = i64::from(self.0.live.current().issuer.max_lifetime);
        let (now, kept) = (self.clock().now(), max_lifetime.max(self.0.settings.limits.cool_down).max(HOUR));
        let (held_before, seen_before) = (now - kept, now - FORGOTTEN_AFTER);
        if !self.database().read(|db| db.has_old_streams(held_before, seen_before))? {
            return Ok(());
        }
        self.database().write(|db| match db.try_lock("forgetting streams")? {
            true => db.forget_streams(held_before, seen_before, MOST_AT_ONCE),
            false => Ok(()),
        })
    }

    /// Requests that wait here together share one write to the journal.
    fn revoke_ended(&self) -> ApiResult<()> {
        let _turn = lock(&self.0.revoking_streams);
        let due = self.database().read(|db| db.streams_to_revoke(MOST_AT_ONCE))?;
        if due.is_empty() {
            return Ok(());
        }
        let loaded = self.0.live.current();
        // The edge need not carry an entry for longer than the tokens live, since the service gives the stream no more.
        let target = |Stream { session, held_until, end, .. }: &Stream| Target {
            issuer: Some(loaded.issuer.name.clone()),
            until: Some(held_until + MARGIN_SECONDS),
            note: end.as_ref().map(|end| format!("stream ended: {}", end.why.name())),
            ..Target::new(Kind::Session, session)
        };
        let targets: Vec<_> = due.iter().map(target).collect();
        self.change_revocations(|revocations| revocations.revoke(&loaded.policy.feed, &targets, self.clock().now()))?;
        self.database().write(|db| due.iter().try_for_each(|stream| db.note_stream_revoked(&stream.session)))
    }
}
