//! What the token services of a policy know that bears on revoking. None of them need be running.

use std::collections::BTreeSet;
use std::path::Path;

use catgate_control::revocation::{Feed, IssuerTerms, Revocations, Target};
use catgate_control::{Error, Result, files};
use catgate_service::{Database, Home, accounts, recall_audited};

use crate::print;

pub struct Services(Vec<Home>);

/// The databases in which accounts are looked up.
#[derive(Default)]
pub struct Accounts {
    databases: Vec<Database>,
    /// Why a further one could not be opened.
    fault: Option<String>,
}

impl Services {
    pub fn of(policy: &Path, feed: &Feed) -> Self {
        if let Some(home) = Home::shared(policy) {
            return Self(vec![home]);
        }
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
        let mut accounts = Accounts::default();
        for home in &self.0 {
            match home.database_to_read() {
                Ok(Some(database)) if mints_for(&database, feed, issuer)? => accounts.databases.push(database),
                Ok(_) => {}
                Err(error) => accounts.fault = Some(error.to_string()),
            }
        }
        Ok(accounts)
    }
}

/// Issuers may share a folder, so it takes a key to tell whose service is in it.
fn mints_for(database: &Database, feed: &Feed, issuer: Option<&str>) -> Result<bool> {
    let Some(name) = issuer.filter(|_| feed.issuers.len() > 1) else { return Ok(true) };
    let mut is_ruled_out = false;
    for IssuerTerms { ring, .. } in &feed.issuers {
        // Where a key set is broken, the others must tell.
        let Ok(kids) = ring.kids() else { continue };
        let is_its = database.read(|db| kids.iter().try_fold(false, |any, kid| Ok(any || db.has_signing_key(kid)?)))?;
        if ring.issuer == name {
            return Ok(is_its);
        }
        is_ruled_out |= is_its;
    }
    Ok(!is_ruled_out)
}

impl Accounts {
    pub fn has_service(&self) -> bool {
        !self.databases.is_empty()
    }

    /// One for each service that knows the id. Their tokens bear only a pseudonym, so the real id would stop nobody.
    pub fn targets(&self, id: &str) -> Result<Vec<Target>> {
        if let Some(fault) = self.fault.as_ref().filter(|_| !id.starts_with("acct_")) {
            return Err(Error::new(fault).help("give the `acct` from the edge's log, which needs no database"));
        }
        let found = self.databases.iter().map(|database| database.read(|db| accounts::target(db, id)));
        found.filter_map(|target| target.map_err(Error::from).transpose()).collect()
    }
}
