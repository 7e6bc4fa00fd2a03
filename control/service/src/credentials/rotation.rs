//! Replacing a credential while every replica runs, with a time in which both work.

use std::path::{Path, PathBuf};
use std::time::Duration;

use catgate_control::files::{self, Access};
use catgate_control::{Error, Result, time};
use serde::Serialize;
use serde_json::{Value, json};

use super::record::{NAME, Record, Rotated, Term};
use super::secret::{Credential, Role, new_secret, read_secret};
use crate::audit;
use crate::base::Clock;
use crate::home::Home;
use crate::store::Database;

/// For every replica to read the database again.
const SPREAD: Duration = Duration::from_secs(3);
/// Seconds after which the credential of a rotation that never finished lapses.
const UNFINISHED: i64 = 60;

/// A new credential that every replica accepts by now. Nothing ends until it is finished.
pub struct Rotation {
    database: Database,
    role: Role,
    pub secret: String,
    /// Where the secret will be written. With none, only its digest is kept.
    pub file: Option<PathBuf>,
}

/// A credential that is accepted.
#[derive(Serialize)]
pub struct Listed {
    pub role: Role,
    /// The start of its SHA-256.
    pub fingerprint: String,
    /// Unix seconds.
    pub until: Option<i64>,
}

impl Rotation {
    /// The new secret is the one in the file `from`, or a random one.
    pub fn begin(home: &Home, role: Role, from: Option<&Path>) -> Result<Self> {
        let secret = from.map_or_else(new_secret, read_secret)?;
        let (new, database, now) = (Credential::of(secret.as_bytes()), home.database()?, time::now());
        if let Some(held) = list_in(home, &database)?.iter().find(|held| held.fingerprint == new.fingerprint()) {
            return Err(Error::new(format!("that secret is already in use, as the {} credential", held.role.name())));
        }
        let path = home.file(role.file());
        let (file, mut is_in_file) = (Credential::read(&path)?, true);
        edit(&database, role, None, |rotated| {
            is_in_file = rotated.files_until.is_none() && !database.is_shared();
            if is_in_file {
                rotated.secrets = rotated.accepted(file.as_ref(), now);
            } else if rotated.files_until.is_none() {
                *rotated = Rotated { secrets: Vec::new(), files_until: Some(i64::MAX) };
            }
            rotated.secrets.push(Term { sha256: new, until: Some(now + UNFINISHED) });
        })?;
        std::thread::sleep(SPREAD);
        Ok(Self { database, role, secret, file: is_in_file.then_some(path) })
    }

    /// Gives every other credential of the role `overlap` seconds at most, and returns when that ends.
    pub fn finish(self, overlap: i64) -> Result<i64> {
        if let Some(path) = &self.file {
            files::replace(path, format!("{}\n", self.secret), Access::OwnerOnly)?;
        }
        let (new, now) = (Credential::of(self.secret.as_bytes()), time::now());
        let ends = now + overlap;
        let details = json!({ "role": self.role, "fingerprint": new.fingerprint(), "others_until": ends });
        edit(&self.database, self.role, Some(details), |rotated| {
            rotated.secrets.retain(|term| term.sha256 != new && term.lasts(now));
            rotated.secrets.iter_mut().for_each(|term| term.until = Some(term.until.unwrap_or(ends).min(ends)));
            rotated.files_until = rotated.files_until.map(|until| until.min(ends));
            // A file's secret is listed only for as long as it has others to vouch for.
            rotated.secrets.push(Term { sha256: new, until: self.file.is_some().then_some(ends) });
        })?;
        Ok(ends)
    }
}

/// What a service in this folder accepts now.
pub fn list(home: &Home) -> Result<Vec<Listed>> {
    list_in(home, &home.existing_database()?)
}

fn list_in(home: &Home, database: &Database) -> Result<Vec<Listed>> {
    let (record, mut listed) = (database.read(Record::read)?, Vec::new());
    for role in Role::ALL {
        let file = Credential::read(&home.file(role.file()))?;
        listed.extend(record.of(role).accepted(file.as_ref(), time::now()).into_iter().map(|term| Listed {
            role,
            fingerprint: term.sha256.fingerprint(),
            until: term.until.filter(|until| *until < i64::MAX),
        }));
    }
    Ok(listed)
}

fn edit(database: &Database, role: Role, audited: Option<Value>, change: impl FnOnce(&mut Rotated)) -> Result<()> {
    Ok(database.write(|db| {
        db.lock(NAME)?;
        let mut record = Record::read(db)?;
        change(record.roles.entry(role).or_default());
        record.write(db)?;
        audited.map_or(Ok(()), |details| audit::append(db, Clock::default().now_ms(), "credential_rotated", details))
    })?)
}
