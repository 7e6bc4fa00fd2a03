//! What the token services of a policy know that bears on revoking. None of them need be running.

use std::collections::BTreeSet;
use std::path::Path;

use catgate_control::revocation::{Feed, Revocations, Target};
use catgate_control::{Result, files};
use catgate_service::{Database, Home, accounts, has_held_key, recall_audited};

use crate::print;

pub struct Services(Vec<Home>);

/// The databases in which accounts are looked up.
pub struct Accounts(Vec<Database>);

impl Services {
    pub fn of(policy: &Path, feed: &Feed) -> Self {
        let mut folders: BTreeSet<_> = feed.issuers.iter().map(|issuer| issuer.ring.private.clone()).collect();
        folders.extend(feed.issuers.is_empty().then(|| files::folder_of(policy).join("private")));
        Self(folders.into_iter().map(Home::at).collect())
    }

    /// The journal, with anything that it has lost and an audit trail remembers.
    pub fn revocations(&self, feed: &Feed) -> Revocations {
        let mut revocations = Revocations::read(feed);
        for home in &self.0 {
            let recalled = home.database_to_read().and_then(|database| {
                database.map_or(Ok(()), |database| Ok(recall_audited(&database, &mut revocations)?))
            });
            if let Err(error) = recalled {
                print::warning(&format!("the journal was not checked against the audit trail: {error}"));
            }
        }
        revocations
    }

    /// Those of the services that mint for `issuer`, or with none, of all.
    pub fn accounts(&self, feed: &Feed, issuer: Option<&str>) -> Result<Accounts> {
        // Issuers may share a folder, so it takes a key to tell whose service is in it.
        let chosen = feed.issuers(issuer).next().filter(|_| issuer.is_some() && feed.issuers.len() > 1);
        let kids = chosen.map(|issuer| issuer.ring.kids()).transpose()?;
        let mut databases = Vec::new();
        for database in self.0.iter().filter_map(|home| home.database_to_read().transpose()) {
            let database = database?;
            let holds_any = |kids: &Vec<String>| {
                database.read(|db| kids.iter().try_fold(false, |any, kid| Ok(any || has_held_key(db, kid)?)))
            };
            if kids.as_ref().map_or(Ok(true), holds_any)? {
                databases.push(database);
            }
        }
        Ok(Accounts(databases))
    }
}

impl Accounts {
    pub fn none() -> Self {
        Self(Vec::new())
    }

    pub fn has_service(&self) -> bool {
        !self.0.is_empty()
    }

    /// One for each service that knows the id. Their tokens bear only a pseudonym, so the real id would stop nobody.
    pub fn targets(&self, id: &str) -> Result<Vec<Target>> {
        let found = self.0.iter().filter_map(|database| database.read(|db| accounts::target(db, id)).transpose());
        found.map(|target| Ok(target?)).collect()
    }
}
