//! Publishing the policy: rights, secrets and then the bundle.
//!
//! A policy has no sequence. So, as with a push in git, a folder may replace only the policy that it last agreed with.

use catgate_control::deploy::Target;
use catgate_control::{Error, Result, receipt};
use catgate_core::config::Fallback;

use super::release::{Stored, secret_ids};
use super::restart::Restart;
use super::state::{Publisher, View, is_ahead, sent, write};
use crate::Event;
use crate::clock::SECOND;
use crate::failure::{Attempt, Failure};
use crate::ledger::Digest;
use crate::memory::{Folder, Memory};
use crate::source::Compiled;
use crate::store::{Change, config_digest};
use crate::vault::Vault;

/// A third of it passes before a new stamp, which can then wait 75 seconds for new shards, and take a minute to arrive.
const LEAST_MAX_AGE_ON_WORKERS: u32 = 240;

impl Publisher {
    pub(crate) fn publish_policy(&mut self, view: &View) -> Attempt<()> {
        let good = self.source.good()?;
        let agreement = (view.found.name.clone(), good.digest.clone());
        if self.agreed.as_ref() == Some(&agreement) && is_published(&good, view) && self.are_secrets_as_before(&good)? {
            return Ok(());
        }
        if view.found.head.is_none() && good.policy.bundle.revocation.on_stale == Fallback::Deny {
            return Err(Failure::passing("it would refuse every viewer, since the store has no revocations yet"));
        }
        let busy =
            || Failure::wait(self.clock.now() + SECOND, "another publisher in this folder is writing to the store");
        let folder = Folder::take(&self.source.path, &view.found.name)?.ok_or_else(busy)?;
        // Both again, now that no one else here can publish.
        let view = self.look()?;
        self.source.refresh(&self.report);
        let good = self.source.good()?;
        if self.source.is_broken && view.ledger.policy.as_ref().is_some_and(|theirs| *theirs != good.digest) {
            // Theirs may have come from these very files, since we last read them whole.
            return Ok(());
        }
        // A trial on the simulator must not hold up the token service's rotation.
        let is_deployed = self.platform.is_some();
        if is_deployed {
            receipt::expect(&folder.path)?;
        }
        self.release(&good, &view, &folder)?;
        self.restart = Some(Restart::of(&folder)).filter(Restart::is_awaited);
        self.health.set("restart", self.restart.is_some());
        // Until Spin restarts, it runs an earlier release, with the keys that the receipt already has.
        if is_deployed && self.restart.is_none() {
            receipt::confirm(&folder.path, &good.policy.bundle)?;
        }
        (self.agreed, self.force.policy) = (Some((view.found.name, good.digest.clone())), false);
        Ok(())
    }

    /// Whether Vault still has them, and no one has reported the restart that Spin was waiting for.
    fn are_secrets_as_before(&self, good: &Compiled) -> Attempt<bool> {
        let held = self.vault.as_ref().map(Vault::read).transpose()?;
        let is_held = held.is_none_or(|held| good.policy.bundle.secret_ids().all(|id| held.secrets.get(id).is_some()));
        Ok(is_held && self.restart.as_ref().is_none_or(Restart::is_awaited))
    }

    fn release(&mut self, good: &Compiled, view: &View, folder: &Folder) -> Attempt<()> {
        let (stored, mut memory) = (Stored::of(&view.found), folder.recall()?);
        let held = self.vault.as_ref().map(Vault::read).transpose()?;
        held.iter().for_each(|held| stored.recover(&mut memory.secrets, &held.secrets));
        let needs_restarts = self.platform == Some(Target::Spin) && held.is_none();
        let restart = Restart::of(folder);
        if std::mem::take(&mut self.has_restarted) || !needs_restarts {
            restart.clear()?;
        }
        let current_secrets = stored.current().map(|bundle| secret_ids(bundle)).filter(|_| needs_restarts);
        let is_current_unused = match &current_secrets {
            Some(secrets) => stored.awaits_restart(good) || restart.lacks(secrets)?,
            None => false,
        };
        let releases = stored.after(good, &memory.secrets, is_current_unused);
        let warnings = self.platform.map(|platform| platform.check_release(&good.policy, &releases)).transpose()?;
        let is_new = stored.current() != Some(&good.bundle);
        if !self.force.policy {
            check_order(good, view, &stored, &memory)?;
            stored.check_succession(good, &memory.secrets, self.platform)?;
        }

        let (entries, secrets) = (releases.entries(self.store.config_value_bytes()), releases.secrets());
        let mut ledger = view.ledger.clone();
        if self.force.policy {
            (ledger.secrets, ledger.rights) = Default::default();
        }
        let config = &view.found.config;
        let differing = entries.iter().filter(|(key, value)| config.get(key) != Some(value));
        let unnamed = config.keys().filter(|key| !entries.iter().any(|(named, _)| named == *key));
        let are_secrets_there = ledger.secrets.as_ref().is_some_and(|held| !is_new || *held == Digest::of(&secrets));
        let mut change = Change {
            data: good.rights.missing_from(&ledger.rights),
            secrets: (!are_secrets_there).then_some(&secrets),
            config: differing.map(|(key, value)| (key.as_str(), value.as_str())).collect(),
            unnamed_parts: unnamed.map(String::as_str).collect(),
            may_lag: !is_new && ledger.rights.keys().eq(good.rights.digests.keys()),
            ledger,
            head: None,
        };
        let (pace, now) = (self.store.pace(), self.clock.now());
        if change.is_release() {
            let settled = Some(view.ledger.released_at.saturating_add(pace.between_releases));
            let start = settled.filter(|&time| is_ahead(time, now)).unwrap_or(0).max(pace.next_release);
            if pace.between_releases > 0 && start > now {
                return Err(Failure::wait(start, "the release before is still on its way to the edges"));
            }
        }

        let has_work = self.force.policy || change.is_release() || !is_published(good, view);
        if has_work {
            // Or the folder could come to agree with a policy that a stale read only seemed to let it replace.
            self.store.reserve()?;
        }

        // First, so that whatever a crash leaves in the store is something that this folder knows.
        memory.policies = view.ledger.policy.iter().chain([&good.digest]).cloned().collect();
        memory.secrets = stored.secrets_with(good, &memory.secrets);
        stored.current().into_iter().chain([&good.bundle]).for_each(|bundle| memory.note(bundle));
        folder.remember(&memory)?;
        let handed_over = needs_restarts.then(|| folder.hand_over(&secrets)).transpose()?;
        if let Some(current) = current_secrets {
            restart.note(current, &secret_ids(&good.bundle))?;
        }
        if let Some((vault, held)) = self.vault.as_ref().zip(held).filter(|(_, held)| held.text != secrets) {
            vault.replace(&held, &secrets)?;
        }

        if has_work {
            change.ledger.secrets = change.secrets.map(Digest::of).or(change.ledger.secrets);
            (change.ledger.policy, change.ledger.rights) = (Some(good.digest.clone()), good.rights.digests.clone());
            (change.ledger.is_bundle_foreign, change.ledger.is_unfinished) = (false, false);
            // After everything is sent again, the old witness is still the telling one.
            let is_in_full = change.data.len() == good.rights.digests.len();
            let kept = change.ledger.witness.take().filter(|key| good.rights.digests.contains_key(key));
            let touched = change.data.first().filter(|_| !is_in_full || kept.is_none());
            change.ledger.witness = touched.map(|&(key, _)| key.into()).or(kept);
            change.ledger.marks.bundle = config_digest(&entries.iter().cloned().collect());
            write(&mut *self.store, &mut self.doubt, &*self.clock, view, &change)?;
        }
        memory.policies = vec![good.digest.clone()];
        folder.remember(&memory)?;

        let bundle = if is_new { "new bundle" } else { "same bundle" };
        (self.report)(Event::Done(format!("policy: {bundle}{}", sent(change.data.len(), "rights shard"))));
        warnings.into_iter().flatten().for_each(|warning| self.warn(warning));
        if self.platform == Some(Target::Workers)
            && good.policy.feed.max_age.is_some_and(|age| age < LEAST_MAX_AGE_ON_WORKERS)
        {
            self.warn(format!(
                "Workers KV is too slow for a `max_age` under {LEAST_MAX_AGE_ON_WORKERS}: edges will find the revocations stale"
            ));
        }
        if let Some(file) = handed_over.filter(|_| restart.is_awaited() || stored.lacks_secrets_of(good)) {
            let then = match restart.is_awaited() {
                true => ", and then publish with --restarted; until then it has no later change, and no key rotates",
                false => "",
            };
            let file = file.display();
            self.warn(format!(
                "Spin uses this policy only once it has its secrets: start it with `{file}` as the variable `secrets`{then}"
            ));
        }
        Ok(())
    }
}

fn is_published(good: &Compiled, View { ledger, .. }: &View) -> bool {
    ledger.policy.as_ref() == Some(&good.digest)
        && ledger.rights == good.rights.digests
        && ledger.secrets.is_some()
        && !ledger.is_bundle_foreign
        && !ledger.is_unfinished
}

fn check_order(good: &Compiled, view: &View, stored: &Stored, memory: &Memory) -> Result<()> {
    let agrees = |theirs: &Digest| *theirs == good.digest || memory.policies.contains(theirs);
    let (is_behind, whose) = match (&view.ledger.policy, stored.current()) {
        (Some(theirs), _) if !view.ledger.is_bundle_foreign => (!agrees(theirs), "from another folder"),
        (Some(theirs), Some(bundle)) => match *bundle == good.bundle {
            true => (false, ""),
            false => (!memory.knows(bundle) || !agrees(theirs), "by other means"),
        },
        // The first publisher takes over from `catgate build`.
        _ => (false, ""),
    };
    if !is_behind {
        return Ok(());
    }
    Err(Error::new(format!("the store's policy was published {whose}, and may be newer than this one")).help(
        "bring the policy, keys and rights here up to date and publish them, or overwrite it with `--force policy`",
    ))
}
