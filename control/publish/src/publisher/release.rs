//! Following the releases that a store has with a new one, so that an edge always has one that is whole.

use std::collections::BTreeSet;

use catgate_control::deploy::Target;
use catgate_control::release::{Releases, stored_bundles};
use catgate_control::{Error, Result};
use catgate_core::config::{Bundle, SecretId, Secrets};

use crate::source::Compiled;
use crate::store::Found;

/// The bundles in a store, newest first. The fallback comes from there, since that is what the edges are running.
pub(super) struct Stored(Vec<String>);

impl Stored {
    pub fn of(found: &Found) -> Self {
        Self(stored_bundles(&found.config))
    }

    pub fn current(&self) -> Option<&String> {
        self.0.first()
    }

    /// With `is_current_unused`, the edges are still on the fallback, which therefore stays.
    pub fn after(&self, new: &Compiled, known: &Secrets, is_current_unused: bool) -> Releases {
        let keeps_fallback = self.current() == Some(&new.bundle) || is_current_unused;
        let previous = self.0.iter().skip(usize::from(keeps_fallback)).find(|bundle| **bundle != new.bundle);
        Releases::over(previous.map(String::as_str), &self.secrets_with(new, known), &new.policy)
    }

    /// Spin takes secrets when it starts, which no publisher sees. If the current release brought a secret and the new
    /// one needs it too, then the current one is no use as a fallback.
    pub fn awaits_restart(&self, new: &Compiled) -> bool {
        let [current, previous] = &self.0[..] else { return false };
        let (current, previous, new) = (secret_ids(current), secret_ids(previous), secret_ids(&new.bundle));
        new.is_subset(&current) && !new.is_subset(&previous)
    }

    pub fn lacks_secrets_of(&self, new: &Compiled) -> bool {
        !secret_ids(&new.bundle).is_subset(&self.current().map(|bundle| secret_ids(bundle)).unwrap_or_default())
    }

    /// Adds to `known` those of `held` that the store's releases name.
    pub fn recover(&self, known: &mut Secrets, held: &Secrets) {
        for secret in self.0.iter().flat_map(|bundle| secret_ids(bundle)).filter_map(|id| held.get(&id)) {
            known.insert(&secret);
        }
    }

    /// The new release's secrets, and those of `known` that the store's releases name.
    pub fn secrets_with(&self, new: &Compiled, known: &Secrets) -> Secrets {
        let mut secrets = new.policy.secrets.clone();
        self.recover(&mut secrets, known);
        secrets
    }

    /// Refuses a step that would stop the picture.
    pub fn check_succession(&self, new: &Compiled, known: &Secrets, platform: Option<Target>) -> Result<()> {
        if let Some(site) = platform.and_then(|platform| platform.unreachable_site(&new.policy)) {
            return Err(Error::new(format!("the policy names {site}, and a Worker cannot fetch an IP address"))
                .help("give that server a DNS name"));
        }
        let current = self.current().filter(|bundle| **bundle != new.bundle);
        let (Some(platform), Some(current)) = (platform, current) else { return Ok(()) };
        let bundle: Bundle = serde_json::from_str(current).map_err(|_| {
            Error::new("the store's bundle is damaged, or from a newer catgate")
                .help("upgrade catgate, or overwrite it with `--force policy`")
        })?;
        let secrets = self.secrets_with(new, known);
        if platform != Target::Spin && bundle.secret_ids().any(|id| secrets.get(id).is_none()) {
            return Err(Error::new("the store's bundle needs a secret that this folder does not have").help(
                "publish the policy that is deployed, and then this one; \
                with `--force policy`, viewers may get 503 until the new bundle arrives",
            ));
        }
        platform.check_reach(&bundle, &new.policy.bundle)
    }
}

pub(super) fn secret_ids(bundle: &str) -> BTreeSet<SecretId> {
    serde_json::from_str::<Bundle>(bundle).map(|bundle| bundle.secret_ids().cloned().collect()).unwrap_or_default()
}
