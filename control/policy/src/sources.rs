//! Noticing that files have changed.

use std::path::{Path, PathBuf};
use std::time::SystemTime;

/// The files that a load read or tried to read, each as it was just before.
#[derive(Clone, Debug, Default)]
pub struct Sources(Vec<(PathBuf, Option<Stamp>)>);

impl Sources {
    /// Call it before reading the file.
    pub fn note(&mut self, path: &Path) {
        self.0.push((path.to_owned(), Stamp::of(path)));
    }

    pub fn paths(&self) -> impl Iterator<Item = &Path> {
        self.0.iter().map(|(path, _)| path.as_path())
    }

    pub fn have_changed(&self) -> bool {
        self.0.iter().any(|(path, stamp)| Stamp::of(path) != *stamp)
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
