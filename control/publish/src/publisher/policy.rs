//! Publishing the policy: rights, secrets and then the bundle.
//!
//! A policy has no sequence. So, as with a push in git, a folder may replace only the policy that it last agreed with.

use catgate_control::deploy::Target;
use catgate_control::{Error, Result, receipt};
use catgate_core::config::Fallback;

use super::release::Stored;
use super::state::{Publisher, View, is_ahead, sent, write};
use crate::Event;
use crate::clock::SECOND;
use crate::failure::{Attempt, Failure};
use crate::ledger::Digest;
use crate::memory::{Folder, Memory};
use crate::source::Compiled;
use crate::store::{Change, config_digest};

impl Publisher {
    pub(crate) fn publish_policy(&mut self, view: &View) -> Attempt<()> {
        let good = self.source.good()?;
        let agreement = (view.found.name.clone(), good.digest.clone());
        if self.agreed.as_ref() == Some(&agreement) && is_published(&good, view) {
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
        if is_deployed {
            receipt::confirm(&folder.path, &good.policy.bundle)?;
        }
        (self.agreed, self.force.policy) = (Some((view.found.name, good.digest.clone())), false);
        Ok(())
    }

    fn release(&mut self, good: &Compiled, view: &View, folder: &Folder) -> Attempt<()> {
        let (stored, mut memory) = (Stored::of(&view.found), folder.recall()?);
        let releases = stored.after(good, &memory.secrets, self.platform);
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

        // First, so that whatever a crash leaves in the store is something that this folder knows.
        memory.policies = view.ledger.policy.iter().chain([&good.digest]).cloned().collect();
        memory.secrets = stored.secrets_with(good, &memory.secrets);
        stored.current().into_iter().chain([&good.bundle]).for_each(|bundle| memory.note(bundle));
        folder.remember(&memory)?;
        let handed_over = (self.platform == Some(Target::Spin)).then(|| folder.hand_over(&secrets)).transpose()?;

        let has_work = self.force.policy || change.is_release() || !is_published(good, view);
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
        if let Some(file) = handed_over.filter(|_| stored.lacks_secrets_of(good)) {
            let file = file.display();
            self.warn(format!(
                "Spin uses this policy only once it has its secrets: start it with `{file}` as the variable `secrets`"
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
