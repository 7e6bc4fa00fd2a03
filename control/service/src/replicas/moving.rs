//! Giving an empty database all that a folder holds, in one transaction, and the way back.

use std::path::Path;
use std::sync::Arc;

use catgate_control::keys::KeyRing;
use catgate_control::policy::PolicyFile;
use catgate_control::receipt::Receipts;
use catgate_control::revocation::{Feed, Revocations};
use catgate_control::shared::Shared;
use catgate_control::{Error, Result, random};

use super::joining::{IDENTITY, ISSUER, Target, text};
use super::marker::Marker;
use crate::base::{ApiError, ApiResult, Settings};
use crate::content::MASTER_KEY;
use crate::credentials::Credentials;
use crate::home::Home;
use crate::state::recall_audited;
use crate::store::{Database, Tables};
use crate::{audit, keys};

/// What the database was given.
pub struct Moved {
    /// Each of the tables of the folder's own database, with its number of rows.
    pub tables: Vec<(&'static str, u64)>,
    pub keys: usize,
    pub revocations: usize,
    pub receipts: usize,
    /// The file that every replica needs.
    pub master_keys: std::path::PathBuf,
}

impl Target {
    /// Fills an empty database from a folder in which no service has run. `None` if there is nothing to do.
    pub fn set_up(&self, issuer: Option<&str>) -> Result<Option<Moved>> {
        if self.is_filled()? {
            return Ok(None);
        }
        if Home::of(&self.policy, issuer)?.has_database() && Marker::read(&self.policy)?.is_none() {
            return Err(Error::new(format!(
                "`{}` is empty, and this folder has a service's data",
                self.database.name()
            ))
            .help("bring it along with `catgate service move`"));
        }
        self.fill(issuer, None)
    }

    /// Copies the folder of a service that has stopped. `None` if that has been done already.
    pub fn move_folder(&self, issuer: Option<&str>) -> Result<Option<Moved>> {
        let is_ours =
            |identity| Ok::<_, Error>(Marker::read(&self.policy)?.is_some_and(|ours| ours.identity == identity));
        let name = self.database.name();
        let in_use = || Error::new(format!("`{name}` is in use by another service")).help("give an empty database");
        if let Some(identity) = self.value(IDENTITY)? {
            return if is_ours(identity)? { Ok(None) } else { Err(in_use()) };
        }
        // A move that was cut short may be run again, but one that was done has left only stale data here.
        if let Some(marker) = Marker::read(&self.policy)?.filter(|marker| marker.database != name) {
            return Err(self.belongs_elsewhere(&marker));
        }
        let home = Home::of(&self.policy, issuer)?;
        let _lock = home.lock().map_err(|error| error.help("stop it first"))?;
        let own = home.database()?;
        if let Some(fault) = audit::verify(&home, &own, &audit::Folder::of(&home, None, true), &[])?.fault {
            return Err(Error::new(format!("the audit trail is not sound: {fault}")).help("see `catgate audit verify`"));
        }
        self.fill(issuer, Some(&own))?.map(Some).ok_or_else(in_use)
    }

    fn fill(&self, issuer: Option<&str>, own: Option<&Database>) -> Result<Option<Moved>> {
        let file = PolicyFile::read(&self.policy)?;
        let (ring, feed) = (file.key_ring(issuer)?, file.feed()?);
        self.database.migrate()?;
        let (mut cause, mut is_marked) = (None, false);
        let filled = self.database.write(|db| {
            db.lock_for_filling()?;
            if text(db, IDENTITY)?.is_some() {
                return Ok(None);
            }
            let moved = self.mark(own.is_some()).and_then(|identity| {
                is_marked = true;
                self.copy(db, &identity, &ring, &feed, own)
            });
            // Only a commit that fails leaves it unknown whether the data has moved.
            let moved = moved.and_then(|moved| Ok(text(db, IDENTITY).map(|_| moved)?));
            moved.map(Some).map_err(|error| ApiError::unavailable(cause.insert(error).to_line()))
        });
        if cause.is_some() && is_marked {
            Marker::remove(&self.policy)?;
        }
        filled.map_err(|error| cause.unwrap_or_else(|| error.into()))
    }

    /// First, so that no command writes to the folder once it has been read, even if this process dies.
    fn mark(&self, may_replace: bool) -> Result<String> {
        if let Some(marker) = Marker::read(&self.policy)?.filter(|_| !may_replace) {
            return Err(self.belongs_elsewhere(&marker));
        }
        let marker = Marker::new(hex::encode(random::<16>()?), self.database.name());
        marker.write(&self.policy).map(|()| marker.identity)
    }

    fn copy(&self, db: &Tables, identity: &str, ring: &KeyRing, feed: &Feed, own: Option<&Database>) -> Result<Moved> {
        keys::ensure_first(&self.policy, &Settings { issuer: Some(ring.issuer.clone()), ..Settings::default() })?;
        Credentials::make_files(&Home::at(ring.private.clone()))?;
        let mut revocations = Revocations::read(feed);
        own.map(|own| recall_audited(own, &mut revocations)).transpose()?;
        if !revocations.is_whole() {
            revocations.check()?;
        }
        let tables = own.map(|own| own.snapshot(|from| db.fill_from(from))).transpose()?.unwrap_or_default();
        let vault = self.vault(&ring.issuer);
        describe(db, identity, &ring.issuer).and_then(|()| vault.choose_first_master_key(db))?;

        let shelf: Option<Arc<dyn Shared>> = Some(Arc::new(self.shelf(&ring.issuer)));
        // Issuers may share a private folder.
        let others = feed.issuers.iter().filter(|other| other.ring.issuer != ring.issuer);
        let theirs: Vec<_> = others.flat_map(|other| other.ring.kids().unwrap_or_default()).collect();
        ring.copy_to(&KeyRing { shared: shelf.clone(), ..ring.clone() }, |kid| {
            theirs.iter().all(|other| other != kid)
        })?;
        revocations.copy_to(Arc::new(self.shelf(&ring.issuer)))?;
        let receipts = Receipts::at(&self.policy, None);
        receipts.copy_to(&Receipts::at(&self.policy, shelf))?;
        Ok(Moved {
            tables,
            keys: ring.kids()?.len(),
            revocations: revocations.changes_after(0).len(),
            receipts: receipts.all()?.len(),
            master_keys: vault.master_keys,
        })
    }
}

fn describe(db: &Tables, identity: &str, issuer: &str) -> ApiResult<()> {
    db.ensure_pseudonym_key(random()?)?;
    db.set_state(IDENTITY, identity.as_bytes())?;
    db.set_state(ISSUER, issuer.as_bytes())
}

/// Turns a SQLite copy of a shared database into a lone service's: its keys, revocations and receipts become files.
///
/// They replace those beside `policy`. With any other database it does nothing.
pub fn unpack(policy: &Path, database: &Database, master_keys: Option<&Path>) -> Result<()> {
    let target =
        Target { policy: policy.into(), database: database.clone(), master_keys: master_keys.map(Path::to_owned) };
    let Some(issuer) = target.value(ISSUER)? else { return Ok(()) };
    let (file, shelf): (_, Option<Arc<dyn Shared>>) =
        (PolicyFile::read(policy)?, Some(Arc::new(target.shelf(&issuer))));
    let (ring, feed) = (file.key_ring(Some(&issuer))?, file.feed()?);
    KeyRing { shared: shelf.clone(), ..ring.clone() }.copy_to(&KeyRing { shared: None, ..ring }, |_| true)?;
    Revocations::open(&Feed { shared: shelf.clone(), ..feed.clone() })?.write_as_files(&feed.file)?;
    Receipts::at(policy, shelf).copy_to(&Receipts::at(policy, None))?;
    database.write(|db| db.stop_sharing(&[IDENTITY, ISSUER, MASTER_KEY]))?;
    Marker::remove(policy)
}
