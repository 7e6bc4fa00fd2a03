//! What each platform can hold and knows, and whether that is enough for a policy.

use catgate_core::config::{Action, Bundle};
use serde::{Deserialize, Serialize};

use super::backend::Backend;
use super::fastly_limits;
use crate::policy::Policy;
use crate::release::Releases;
use crate::{Error, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Target {
    Fastly,
    Spin,
    Workers,
}

impl std::fmt::Display for Target {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "{self:?}")
    }
}

/// In bytes, from each vendor's documentation.
struct Limits {
    bundle: usize,
    secrets: usize,
    data_key: usize,
    data_value: usize,
}

/// Spin's own SQLite store, as documented. Its other stores have no such cap.
const SPIN_ENTRIES: usize = 1024;

impl Target {
    /// Refuses a policy that the platform could not run, and returns any warnings.
    pub(super) fn check(self, policy: &Policy, releases: &Releases) -> Result<Vec<String>> {
        let mut warnings = self.check_release(policy, releases)?;
        if self == Self::Spin && policy.data.len() >= SPIN_ENTRIES {
            warnings.push(format!(
                "the policy has {} data entries, and Spin documents {SPIN_ENTRIES} for its default store; use Redis",
                policy.data.len()
            ));
        }
        Ok(warnings)
    }

    /// The checks that hold whichever of the platform's stores the release goes to.
    pub fn check_release(self, policy: &Policy, releases: &Releases) -> Result<Vec<String>> {
        self.check_needs(policy)?;
        self.check_sizes(policy, releases)?;
        let mut warnings = Vec::new();
        for origin in policy.bundle.upstreams() {
            if origin.has_credential() && origin.url.starts_with("http://") {
                let credential = if origin.auth.is_some() { "secret header" } else { "credential" };
                warnings.push(format!("{origin} is http://, so its {credential} travels unencrypted"));
            }
            if self == Self::Workers && origin.named.is_some_and(|named| named.sigv4.is_some()) {
                warnings.push(format!(
                    "Cloudflare caches a signed request to {origin} only if the object's `Cache-Control` has `public` or `s-maxage`"
                ));
            }
        }
        Ok(warnings)
    }

    /// Refuses a policy that sends to a server which an edge set up for `deployed` may not reach.
    pub fn check_reach(self, deployed: &Bundle, new: &Bundle) -> Result<()> {
        let reachable = Backend::all(deployed);
        let is_reachable = |new: &Backend| match self {
            Self::Fastly => reachable.iter().any(|old| (&old.name, &old.site) == (&new.name, &new.site)),
            Self::Spin => reachable.iter().any(|old| old.site == new.site),
            Self::Workers => true,
        };
        let Some(Backend { name, site, .. }) = Backend::all(new).into_iter().find(|new| !is_reachable(new)) else {
            return Ok(());
        };
        let step = match self {
            Self::Fastly => format!("give the service the backend `{name}` for it, as `catgate build` shows"),
            _ => "run `catgate build`, and start Spin again with the new `allowed_outbound_hosts`".into(),
        };
        Err(Error::new(format!("the policy names a new site, {site}, which {self} may not let the edge reach"))
            .help(format!("{step}, then publish with `--force policy`")))
    }

    /// Each thing that a policy can need and a platform can lack has a row here.
    fn check_needs(self, policy: &Policy) -> Result<()> {
        let (routes, service) = (&policy.bundle.routes, policy.bundle.geo.as_ref());
        let needs_network = routes.iter().any(|route| route.networks.strictest() != Action::Allow);
        let needs_country = routes.iter().any(|route| route.rights.is_some());
        let is_workers = self == Self::Workers;
        let name_a_service = "name a geo service with `service` under [geo]";
        // Whether it is needed and lacking, what it is, and what to do.
        let needs = [
            (
                !policy.origin_folders.is_empty(),
                "a folder as its origin",
                "only the simulator serves a folder: set `origin` to a URL such as https://origin.example.com",
            ),
            (
                self == Self::Spin && (needs_country || needs_network) && service.is_none(),
                "the viewer's location",
                name_a_service,
            ),
            (
                is_workers && needs_country && policy.bundle.client.trusted_hops > 0 && service.is_none(),
                "the location of a viewer behind a proxy",
                name_a_service,
            ),
            (
                is_workers && needs_network && !service.is_some_and(|service| service.always),
                "the viewer's kind of network",
                "under [geo], name a `service` and set `always_use_service = true`",
            ),
        ];
        match needs.into_iter().find(|(is_lacking, ..)| *is_lacking) {
            Some((_, need, help)) => Err(Error::new(format!("the policy needs {need}, which {self} lacks")).help(help)),
            None => Ok(()),
        }
    }

    fn check_sizes(self, policy: &Policy, releases: &Releases) -> Result<()> {
        let limits = self.limits();
        let within = |what: &str, bytes: usize, limit: usize, help: &str| match bytes <= limit {
            true => Ok(()),
            false => Err(Error::new(format!("{what} {bytes} bytes, and {self} has room for {limit}")).help(help)),
        };
        let fewer_keys = "remove retired keys, or split the policy between services";
        within("the compiled policy takes", policy.bundle_json().len(), limits.bundle, fewer_keys)?;
        within("the secrets of this release and the last take", releases.secrets().len(), limits.secrets, fewer_keys)?;
        policy.data.iter().try_for_each(|(key, value)| {
            let less_data = "split the policy between services";
            within(&format!("the name of data entry `{key}` takes"), key.len(), limits.data_key, less_data)?;
            within(&format!("data entry `{key}` takes"), value.len(), limits.data_value, less_data)
        })
    }

    /// One entry holds two releases, so each gets half of it.
    fn limits(self) -> Limits {
        match self {
            Self::Fastly => {
                Limits { bundle: fastly_limits::BUNDLE_BYTES, secrets: 64_000, data_key: 1024, data_value: 25_000_000 }
            }
            Self::Spin => Limits { bundle: 499_000, secrets: 64_000, data_key: 256, data_value: 1_000_000 },
            Self::Workers => Limits { bundle: 12_000_000, secrets: 5000, data_key: 512, data_value: 25_000_000 },
        }
    }
}
