//! A database that stands in for three kinds of file: one issuer's keys, the revocations, and the publisher's receipts.
//!
//! A program attaches one to a policy's folder. Whatever reads that policy afterwards uses the database, and need not know.

use std::any::Any;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::files::{self, Access};
use crate::{Error, Result};

/// The name of the key set, and of the lock on all of the keys.
pub const KEY_SET: &str = "key set";
/// What the name of a private half starts with, before its key's id.
pub(crate) const PRIVATE: &str = "private/";
/// The same for a receipt and its store.
pub(crate) const RECEIPTS: &str = "receipt/";

static ATTACHED: Mutex<Vec<(PathBuf, Arc<dyn Shared>)>> = Mutex::new(Vec::new());

/// Named documents, and numbered changes. Once a write has returned, every process that uses the database heeds it.
pub trait Shared: Any + std::fmt::Debug + Send + Sync {
    /// For messages. It holds no password.
    fn name(&self) -> &str;
    /// The one whose keys are here.
    fn issuer(&self) -> &str;

    fn read(&self, name: &str) -> Result<Option<String>>;
    /// A number that changes when the document does.
    fn stamp(&self, name: &str) -> Result<Option<i64>>;
    /// The rest of each name that starts so.
    fn names(&self, prefix: &str) -> Result<Vec<String>>;
    /// What is for its owner only is sealed.
    fn write(&self, name: &str, text: &str, access: Access) -> Result<()>;
    /// Whether there was one.
    fn remove(&self, name: &str) -> Result<bool>;

    /// The sequence at the last sweep, and the JSON of each change from `sequence` on, in order.
    fn changes_from(&self, sequence: u64) -> Result<(u64, Vec<String>)>;
    fn add_changes(&self, changes: &[(u64, String)]) -> Result<()>;
    fn sweep_changes(&self, swept_at: u64, lapsed: &[u64]) -> Result<()>;

    /// Calls `work` once, while no other process holds `lock`. All that it writes takes effect, or none.
    fn lock(&self, lock: &str, work: &mut dyn FnMut() -> Result<()>) -> Result<()>;
}

impl dyn Shared {
    pub(crate) fn holding<T>(&self, lock: &str, work: impl FnOnce() -> Result<T>) -> Result<T> {
        let (mut work, mut value) = (Some(work), None);
        self.lock(lock, &mut || work.take().map(|work| work()).transpose().map(|done| value = done))?;
        value.ok_or_else(|| Error::new(format!("`{}` did not take the write", self.name())))
    }
}

/// The folder goes back to its files when this is dropped.
#[must_use]
pub struct Attachment(Arc<dyn Shared>);

pub fn attach(policy: &Path, shared: Arc<dyn Shared>) -> Attachment {
    attached().push((resolved(files::folder_of(policy)), Arc::clone(&shared)));
    Attachment(shared)
}

/// What is attached to the folder of this policy.
pub fn of(policy: &Path) -> Option<Arc<dyn Shared>> {
    let attached = attached();
    let folder = (!attached.is_empty()).then(|| resolved(files::folder_of(policy)))?;
    attached.iter().rfind(|(known, _)| *known == folder).map(|(_, shared)| Arc::clone(shared))
}

impl Drop for Attachment {
    fn drop(&mut self) {
        attached().retain(|(_, shared)| !Arc::ptr_eq(shared, &self.0));
    }
}

fn attached() -> MutexGuard<'static, Vec<(PathBuf, Arc<dyn Shared>)>> {
    ATTACHED.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Links are not followed, since a deployment may point one elsewhere while the program runs.
fn resolved(folder: &Path) -> PathBuf {
    std::path::absolute(folder).unwrap_or_else(|_| folder.to_owned())
}
