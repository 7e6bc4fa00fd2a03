//! Heeding what other replicas and commands have changed.

use std::sync::Arc;
use std::time::Instant;

use catgate_control::Result;
use catgate_control::revocation::{Change, Kind, Revocations, Target};
use catgate_control::shared::KEY_SET;

use super::journal::Look;
use super::live::Loaded;
use super::service::Service;
use crate::base::{ApiError, ApiResult, lock};
use crate::store::TRUSTED_FOR;

impl Service {
    /// The policy, with every key that any replica may have signed with.
    pub(crate) fn latest(&self) -> ApiResult<Arc<Loaded>> {
        self.catch_up().map(|()| self.0.live.current())
    }

    /// Follows edits to the policy. It fails for as long as that is broken.
    pub(crate) fn reload(&self) -> Result<()> {
        // The connection first, since whoever waits for the policy's lock may hold one.
        self.database().aside(|| Ok(self.0.live.reload(&self.0.settings)))?
    }

    /// After this, a replica knows of every change to the revocations or the key set that had returned before it.
    pub(crate) fn catch_up(&self) -> ApiResult<()> {
        let Some(shared) = self.0.live.current().policy.feed.shared.clone() else { return Ok(()) };
        let (state, age) = (&self.0.journal.look, |look: &Look| look.began.map_or(TRUSTED_FOR, |at| at.elapsed()));
        {
            // One thread looks again early, so that under load the others never have to wait for it.
            let mut look = lock(state);
            if age(&look) < TRUSTED_FOR / 2 || (age(&look) < TRUSTED_FOR && look.is_being_renewed) {
                return Ok(());
            }
            look.is_being_renewed = true;
        }
        self.database().aside(|| {
            let (began, last) = (Instant::now(), *lock(state));
            if age(&last) < TRUSTED_FOR / 2 {
                return Ok(());
            }
            // First, so that a database which hangs leaves no lock held.
            let key_set = shared.stamp(KEY_SET)?;
            lock(&self.0.journal.revocations).refresh()?;
            if key_set != last.key_set {
                // A broken policy is for `maintain` to report.
                let _ = self.reload();
            }
            *lock(state) = Look { began: Some(began), is_being_renewed: false, key_set };
            Ok(())
        })
    }

    /// The one way by which the service revokes or undoes. Never call it inside a write.
    pub(crate) fn change_revocations<E: Into<ApiError>>(
        &self,
        change: impl FnOnce(&mut Revocations) -> std::result::Result<Vec<Change>, E>,
    ) -> ApiResult<Vec<Change>> {
        let mut changes = self.with_revocations(change)?;
        // Until they heard of it, other replicas refreshed tokens. One dated in a later second would go on for good.
        let now = self.clock().now();
        let overtaken = changes.iter().filter(|change| self.home().is_shared() && change.kind == Kind::Account);
        let overtaken = overtaken.filter(|change| change.scope.before.is_some_and(|end| change.at < end && end <= now));
        let again = |change: &Change| Target {
            issuer: change.scope.issuer.clone(),
            note: change.note.clone(),
            ..Target::new(change.kind, &change.id)
        };
        let (again, feed): (Vec<_>, _) = (overtaken.map(again).collect(), &self.policy().feed);
        if !again.is_empty() {
            changes.extend(self.with_revocations(|revocations| revocations.revoke(feed, &again, self.clock().now()))?);
        }
        Ok(changes)
    }

    fn with_revocations<E: Into<ApiError>>(
        &self,
        change: impl FnOnce(&mut Revocations) -> std::result::Result<Vec<Change>, E>,
    ) -> ApiResult<Vec<Change>> {
        self.database().aside(|| {
            let mut revocations = lock(&self.0.journal.revocations);
            let changes = change(&mut revocations);
            revocations.take_warnings().iter().for_each(|warning| self.notice(&format!("revocations: {warning}")));
            changes.map_err(Into::into)
        })
    }
}
