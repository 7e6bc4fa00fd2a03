//! Noticing that files have changed.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;

use crate::Result;
use crate::shared::{KEY_SET, Shared};

/// The files that a load read or tried to read, each as it was just before.
#[derive(Clone, Debug, Default)]
pub struct Sources {
    files: Vec<(PathBuf, Option<Stamp>)>,
    /// A database's key set. It has no stamp if it could not be read.
    key_set: Option<(Arc<dyn Shared>, Option<i64>)>,
}

impl Sources {
    /// Call it before reading the file.
    pub fn note(&mut self, path: &Path) {
        self.files.push((path.to_owned(), Stamp::of(path)));
    }

    pub(crate) fn noting_key_set<T>(
        &mut self,
        shared: &Arc<dyn Shared>,
        read: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        self.key_set = Some((Arc::clone(shared), None));
        let (stamp, value) = (shared.stamp(KEY_SET)?, read()?);
        self.key_set = Some((Arc::clone(shared), stamp));
        Ok(value)
    }

    pub fn paths(&self) -> impl Iterator<Item = &Path> {
        self.files.iter().map(|(path, _)| path.as_path())
    }

    /// A database that cannot be asked counts as unchanged, so that an outage costs no one their last good version.
    pub fn have_changed(&self) -> bool {
        self.files.iter().any(|(path, stamp)| Stamp::of(path) != *stamp)
            || self.key_set.iter().any(|(shared, stamp)| shared.stamp(KEY_SET).is_ok_and(|now| now != *stamp))
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
struct Stamp {
    modified: Option<SystemTime>,
    length: u64,
    /// A small file itself: two edits within one tick of the file system's clock can leave the same time and length.
    content: Option<Vec<u8>>,
}

impl Stamp {
    const SMALL: u64 = 16 * 1024;

    fn of(path: &Path) -> Option<Self> {
        let metadata = path.metadata().ok()?;
        let content = (metadata.is_file() && metadata.len() <= Self::SMALL).then(|| std::fs::read(path).ok()).flatten();
        Some(Self { modified: metadata.modified().ok(), length: metadata.len(), content })
    }
}
