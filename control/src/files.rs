//! Writing files so that a reader, or a crash, sees the old content or the new and never a mix, and locking them.

use std::fs::{File, TryLockError};
use std::io::{ErrorKind, Write};
use std::path::Path;

use crate::{Error, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    Public,
    /// Mode 0600 from the moment that the file exists.
    OwnerOnly,
}

/// Writes a new file, and fails if there is one.
pub fn create(path: &Path, content: impl AsRef<[u8]>, access: Access) -> Result<()> {
    stage(path, content.as_ref(), access)
        .and_then(|staged| Ok(staged.persist_noclobber(path)?))
        .map(|_| sync_name(path))
        .map_err(|cause| match cause.kind() {
            ErrorKind::AlreadyExists => {
                Error::new(format!("`{}` already exists, and was left as it is", path.display()))
            }
            _ => Error::file("write", path, cause),
        })
}

/// Writes a file over any that is there. A symbolic link keeps pointing at it.
pub fn replace(path: &Path, content: impl AsRef<[u8]>, access: Access) -> Result<()> {
    let target = path.canonicalize().unwrap_or_else(|_| path.to_owned());
    stage(&target, content.as_ref(), access)
        .and_then(|staged| Ok(staged.persist(&target)?))
        .map(|_| sync_name(&target))
        .map_err(|cause| Error::file("write", path, cause))
}

/// Makes a folder that only its owner can open, and that git ignores wherever it is.
pub fn private_folder(path: &Path) -> Result<()> {
    let mut builder = std::fs::DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    builder.recursive(true).create(path).map_err(|cause| Error::file("create", path, cause))?;
    let ignore = path.join(".gitignore");
    if ignore.exists() { Ok(()) } else { replace(&ignore, "*\n", Access::Public) }
}

/// The sole hold on a lock file, until it is dropped or its process ends.
pub struct Lock(File);

impl Lock {
    pub fn wait(path: &Path) -> Result<Self> {
        let locked = open_lock(path).and_then(|file| file.lock().map(|()| Self(file)));
        locked.map_err(|cause| Error::file("lock", path, cause))
    }

    /// `None` while someone else holds it.
    pub fn take(path: &Path) -> Result<Option<Self>> {
        let file = open_lock(path).map_err(|cause| Error::file("lock", path, cause))?;
        match file.try_lock() {
            Ok(()) => Ok(Some(Self(file))),
            Err(TryLockError::WouldBlock) => Ok(None),
            Err(TryLockError::Error(cause)) => Err(Error::file("lock", path, cause)),
        }
    }
}

impl Drop for Lock {
    /// Closing is not enough: a child process that is just starting shares the open file, and so the lock.
    fn drop(&mut self) {
        let _ = self.0.unlock();
    }
}

fn open_lock(path: &Path) -> std::io::Result<File> {
    std::fs::create_dir_all(folder_of(path))?;
    File::options().append(true).create(true).open(path)
}

/// The folder that holds `path`.
pub fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// So that a new name outlasts a power cut. Not every system can sync a folder.
fn sync_name(path: &Path) {
    let _ = File::open(folder_of(path)).and_then(|folder| folder.sync_all());
}

fn stage(path: &Path, content: &[u8], access: Access) -> std::io::Result<tempfile::NamedTempFile> {
    std::fs::create_dir_all(folder_of(path))?;
    let mut builder = tempfile::Builder::new();
    #[cfg(unix)]
    builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(if access == Access::OwnerOnly {
        0o600
    } else {
        0o666
    }));
    let mut staged = builder.tempfile_in(folder_of(path))?;
    staged.write_all(content)?;
    staged.as_file().sync_all()?;
    Ok(staged)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lock_is_free_once_dropped_even_if_its_file_is_still_open() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("lock");
        let lock = Lock::wait(&path).unwrap();
        let _inherited = lock.0.try_clone().unwrap();
        assert!(Lock::take(&path).unwrap().is_none());
        drop(lock);
        assert!(Lock::take(&path).unwrap().is_some());
    }
}
