//! The flags that say where a service keeps its files.

use std::path::PathBuf;

use catgate_control::Result;
use catgate_service::Home;

use crate::command::PolicyArg;

/// Which service's files.
#[derive(clap::Args)]
pub struct HomeArgs {
    #[command(flatten)]
    pub policy: PolicyArg,
    /// The service's issuer, if the policy has several
    #[arg(long, value_name = "NAME")]
    pub issuer: Option<String>,
}

impl HomeArgs {
    pub fn home(&self) -> Result<Home> {
        Home::of(&self.policy.path, self.issuer.as_deref())
    }
}

#[derive(clap::Args)]
pub struct MasterKeysArg {
    /// The file of master keys for content keys [default: master-keys.json, beside the service's database]
    #[arg(long = "master-keys", id = "master-keys", value_name = "FILE", env = "CATGATE_MASTER_KEYS")]
    pub path: Option<PathBuf>,
}
