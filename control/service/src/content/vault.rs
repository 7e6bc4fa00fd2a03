//! The way in to content keys and entitlements, for the service and for commands.

use std::path::{Path, PathBuf};

use catgate_control::{Error, Result};
use catgate_core::text::quoted;
use serde_json::Value;

use super::master::MasterKeys;
use crate::audit;
use crate::base::{ApiError, ApiResult};
use crate::home::Home;
use crate::store::{Database, Tables};

pub const MASTER_KEYS: &str = "master-keys.json";
/// Where replicas find the id of the master key that seals, and the lock that keeps it from changing.
pub(crate) const MASTER_KEY: &str = "master_key";
const LONGEST_NAME: usize = 256;

/// Where the master keys are.
#[derive(Clone, Debug)]
pub struct Vault {
    pub(crate) master_keys: PathBuf,
}

/// One transaction, at one time. Each change that it makes is audited in that transaction.
pub struct Transaction<'a> {
    pub(crate) db: &'a Tables<'a>,
    pub(crate) master_keys: &'a Path,
    now_ms: i64,
}

impl Vault {
    /// By default the master keys are in `home`.
    pub fn open(database: &Database, home: &Home, master_keys: Option<&Path>) -> Result<Self> {
        database.migrate()?;
        Ok(Self { master_keys: master_keys.map_or_else(|| home.file(MASTER_KEYS), Path::to_owned) })
    }

    /// Keys are sealed only in a write, which a rotation of the master key cannot overlap.
    pub fn within<'a>(&'a self, db: &'a Tables<'a>, now_ms: i64) -> Transaction<'a> {
        Transaction { db, master_keys: &self.master_keys, now_ms }
    }
}

impl Transaction<'_> {
    pub(crate) fn now(&self) -> i64 {
        self.now_ms / 1000
    }

    /// For sealing. The file is made only while nothing is sealed, and is refused if it is another database's.
    pub(crate) fn master_keys(&self) -> ApiResult<MasterKeys> {
        let chosen = self.chosen_master_key()?;
        let newest = self.db.newest_content_key()?;
        if newest.is_none() && chosen.is_none() && !self.master_keys.exists() {
            let mut masters = MasterKeys::empty();
            masters.add()?;
            masters.write(self.master_keys)?;
        }
        let mut masters = read_master_keys(self.master_keys, chosen.is_some())?;
        chosen.map(|id| masters.seal_with(&id)).transpose()?;
        newest.map(|key| masters.open::<16>(&key.info.context(), &key.sealed)).transpose()?;
        Ok(masters)
    }

    /// Replicas get a new master key one by one, so their database says which to seal with. Otherwise the file does.
    pub(crate) fn chosen_master_key(&self) -> ApiResult<Option<String>> {
        if !self.db.is_shared() {
            return Ok(None);
        }
        self.db.lock_shared(MASTER_KEY)?;
        Ok(self.db.state(MASTER_KEY)?.map(|id| String::from_utf8_lossy(&id).into()))
    }

    pub(crate) fn audit(&self, kind: &str, details: Value) -> ApiResult<()> {
        audit::append(self.db, self.now_ms, kind, details)
    }
}

pub(super) fn read_master_keys(path: &Path, is_shared: bool) -> Result<MasterKeys> {
    let help = match is_shared {
        true => {
            "the database's keys are sealed under it: copy it from another replica, restore it from a backup, or name it in CATGATE_MASTER_KEYS"
        }
        false => "content keys are sealed under it: restore it from a backup, or name it with --master-keys",
    };
    MasterKeys::read(path).map_err(|error: Error| if path.exists() { error } else { error.help(help) })
}

/// Spaces at either end would make a name that looks like another and matches nothing.
pub(crate) fn check_name(what: &str, name: &str) -> ApiResult<()> {
    let is_unseen = |character: char| character.is_control() || matches!(character, '\u{200b}' | '\u{feff}');
    if name.is_empty() || name.len() > LONGEST_NAME || name.trim() != name || name.contains(is_unseen) {
        return Err(ApiError::bad_request(format!(
            "{what} takes 1 to {LONGEST_NAME} bytes, with no control character and no space at either end, got {}",
            quoted(name)
        )));
    }
    Ok(())
}

pub(crate) fn epoch_context(session: &str, epoch: i64) -> String {
    format!("catgate epoch key v1 {session} {epoch}")
}
