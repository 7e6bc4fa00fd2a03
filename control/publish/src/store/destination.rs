//! Which store to publish to.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use catgate_control::Result;
use catgate_control::deploy::Target;

use super::fastly::{self, FastlyStores};
use super::interface::Store;
use super::workers::{Worker, Workers};
use super::{redis, sim, sqlite};
use crate::clock::Clock;
use crate::credential::Credential;

pub enum Destination {
    Simulator { admin: SocketAddr, token: Credential },
    Fastly { api: String, token: Credential, stores: FastlyStores },
    Spin { redis_url: Credential },
    SpinSqlite { file: PathBuf },
    Workers { api: String, token: Credential, worker: Worker },
}

impl Destination {
    /// The platform whose limits apply.
    pub(crate) fn platform(&self) -> Option<Target> {
        match self {
            Self::Simulator { .. } => None,
            Self::Fastly { .. } => Some(Target::Fastly),
            Self::Spin { .. } | Self::SpinSqlite { .. } => Some(Target::Spin),
            Self::Workers { .. } => Some(Target::Workers),
        }
    }

    /// Opens no connection yet. `holder` names this publisher to others.
    pub(crate) fn store(self, policy: &Path, holder: &str, clock: &Arc<dyn Clock>) -> Result<Box<dyn Store>> {
        Ok(match self {
            Self::Simulator { admin, token } => Box::new(sim::Simulator::new(admin, token)?),
            Self::Fastly { api, token, stores } => Box::new(fastly::Fastly::new(&api, token, stores, holder, clock)?),
            Self::Spin { redis_url } => Box::new(redis::Redis::new(&redis_url)?),
            Self::SpinSqlite { file } => Box::new(sqlite::Sqlite::new(&file, policy)),
            Self::Workers { api, token, worker } => Box::new(Workers::new(&api, token, worker, policy, holder, clock)?),
        })
    }
}
