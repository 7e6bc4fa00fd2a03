//! Where a platform's defaults do harm: the settings that a build writes, and warnings of what only the operator can do.

use std::net::IpAddr;

use super::backend::Backend;
use super::folder::Folder;
use super::platform::Target;
use crate::Result;
use crate::policy::Policy;

const SPIN_SETTINGS: &str = "runtime.toml";
const SPIN_DEFAULTS: &str = r#"# For `spin up --runtime-config-file runtime.toml`. A later build leaves this file alone.

# Otherwise each request holds four log files open. The edge's lines still go to Spin's standard error.
log_dir = ""
"#;

const FASTLY_LOGS: &str = "Fastly drops every log line, with no error, until the service has a log endpoint named \
    `catgate_log`: add one with `fastly service logging`";
const WORKERS_LOGS: &str = "the Worker's log lines are kept only once you make a Logpush job for Workers Trace Events, \
    which needs the Workers Paid plan: send only the `Logs` field, since `Event` holds URLs, and so tokens";
const WORKERS_CACHE: &str = "if Cloudflare proxies the origin's name, anyone who knows it gets cached video with no \
    token: keep that name DNS-only, or block requests to it that lack the [origin_auth] header";
const SPIN_CACHE: &str = "a cache between Spin and the origin gives video to anyone who can reach it, with no token: \
    keep it on a private network, or have it demand the [origin_auth] header before it looks for a copy";

impl Target {
    /// What no build can check is said once, when the folder `is_new`.
    pub(super) fn advice(self, policy: &Policy, folder: &Folder, is_new: bool) -> Result<Vec<String>> {
        let (once, setting): (&[&str], _) = match self {
            Self::Fastly => (&[FASTLY_LOGS], None),
            Self::Spin => {
                (&[SPIN_CACHE], Some((SPIN_SETTINGS, "log_dir", r#""""#, "each request holds four log files open")))
            }
            Self::Workers => (
                &[WORKERS_CACHE, WORKERS_LOGS],
                Some(("wrangler.toml", "logpush", "true", "log lines go only to Workers Logs, which samples them")),
            ),
        };
        let mut warnings: Vec<String> = once.iter().filter(|_| is_new).map(|&warning| warning.into()).collect();
        // The file is the operator's, and any value there is their choice.
        if let Some((name, key, value, harm)) = setting
            && folder
                .existing(name)?
                .is_some_and(|text| text.parse::<toml::Table>().is_ok_and(|table| !table.contains_key(key)))
        {
            warnings.push(format!("{name} does not set `{key}`, so {harm}: put `{key} = {value}` at its top"));
        }
        // Only a warning, since the folder also serves workerd and other JavaScript hosts, which can.
        warnings.extend(self.unreachable_site(policy).map(|site| {
            format!("on Cloudflare a Worker cannot fetch an IP address, so every request to {site} would fail: give it a DNS name")
        }));
        Ok(warnings)
    }

    /// An origin or a geo service that the vendor's own service cannot send to.
    pub fn unreachable_site(self, policy: &Policy) -> Option<String> {
        let is_unreachable = |backend: &Backend| self == Self::Workers && backend.address().parse::<IpAddr>().is_ok();
        Backend::all(&policy.bundle).into_iter().find(is_unreachable).map(|backend| backend.site.to_string())
    }
}

pub(super) fn add_spin_settings(folder: &mut Folder) {
    if !folder.has(SPIN_SETTINGS) {
        folder.add(SPIN_SETTINGS, SPIN_DEFAULTS);
    }
}
