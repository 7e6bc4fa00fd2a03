//! What revoking needs to know of a policy. All of it is in the policy's own file, so no other can be in the way.

use std::path::PathBuf;
use std::sync::Arc;

use catgate_core::config::Fallback;
use catgate_core::text::one_of;

use crate::keys::KeyRing;
use crate::shared::Shared;
use crate::{Error, Result};

#[derive(Clone, Debug)]
pub struct Feed {
    /// The journal. It need not exist yet.
    pub file: PathBuf,
    /// The database that has the journal in place of that file.
    pub shared: Option<Arc<dyn Shared>>,
    /// Seconds for which a published snapshot is fresh. With none, it never goes stale.
    pub max_age: Option<u32>,
    pub on_stale: Fallback,
    /// Seconds for which the edge can go on renewing one token.
    pub renewable_for: u32,
    /// Empty where the policy's file is too broken to tell.
    pub issuers: Vec<IssuerTerms>,
}

/// Periods are in seconds.
#[derive(Clone, Debug)]
pub struct IssuerTerms {
    pub ring: KeyRing,
    /// With none, its tokens need not expire.
    pub max_lifetime: Option<u32>,
    pub clock_skew: u32,
}

impl Feed {
    /// The issuer with this name, or else all of them.
    pub fn issuers<'a>(&'a self, name: Option<&'a str>) -> impl Iterator<Item = &'a IssuerTerms> {
        self.issuers.iter().filter(move |issuer| name.is_none_or(|name| name == issuer.ring.issuer))
    }

    pub fn check_issuer(&self, name: &str) -> Result<()> {
        if self.issuers.is_empty() || self.issuers(Some(name)).next().is_some() {
            return Ok(());
        }
        let names = one_of(self.issuers.iter().map(|issuer| &issuer.ring.issuer));
        Err(Error::new(format!("choose one of the policy's issuers with --issuer: {names}")))
    }
}

impl AsRef<Feed> for Feed {
    fn as_ref(&self) -> &Feed {
        self
    }
}
