//! Which store to publish to.

use std::net::SocketAddr;
use std::sync::Arc;

use catgate_control::Result;
use catgate_control::deploy::Target;

use super::fastly::{self, FastlyStores};
use super::interface::Store;
use super::{redis, sim};
use crate::clock::Clock;
use crate::credential::Credential;

pub enum Destination {
    Simulator { admin: SocketAddr, token: Credential },
    Fastly { api: String, token: Credential, stores: FastlyStores },
    Spin { redis_url: Credential },
}

impl Destination {
    /// The platform whose limits apply.
    pub(crate) fn platform(&self) -> Option<Target> {
        match self {
            Self::Simulator { .. } => None,
            Self::Fastly { .. } => Some(Target::Fastly),
            Self::Spin { .. } => Some(Target::Spin),
        }
    }

    /// Opens no connection yet. `holder` names this publisher to others.
    pub(crate) fn store(self, holder: &str, clock: &Arc<dyn Clock>) -> Result<Box<dyn Store>> {
        Ok(match self {
            Self::Simulator { admin, token } => Box::new(sim::Simulator::new(admin, token)?),
            Self::Fastly { api, token, stores } => Box::new(fastly::Fastly::new(&api, token, stores, holder, clock)?),
            Self::Spin { redis_url } => Box::new(redis::Redis::new(&redis_url)?),
        })
    }
}
