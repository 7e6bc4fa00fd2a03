//! Writing files so that a reader, or a crash, sees the old content or the new and never a mix, and locking them.

use std::fs::{File, TryLockError};
use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};

use tempfile::{NamedTempFile, PersistError, TempDir};

use crate::{Error, Result};

const GITIGNORE: &str = ".gitignore";
/// The start of the name of a folder in which a secret is being written.
const COVER: &str = ".catgate-writing-";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    Public,
    /// Mode 0600 from the moment that the file exists.
    OwnerOnly,
}

/// Writes a new file, and fails if there is one.
pub fn create(path: &Path, content: impl AsRef<[u8]>, access: Access) -> Result<()> {
    write(path, content.as_ref(), access, |staged| staged.persist_noclobber(path)).map_err(|cause| match cause.kind() {
        ErrorKind::AlreadyExists => Error::new(format!("`{}` already exists, and was left as it is", path.display())),
        _ => Error::file("write", path, cause),
    })
}

/// Writes a file over any that is there. A symbolic link keeps pointing at it.
pub fn replace(path: &Path, content: impl AsRef<[u8]>, access: Access) -> Result<()> {
    let target = path.canonicalize().unwrap_or_else(|_| path.to_owned());
    write(&target, content.as_ref(), access, |staged| staged.persist(&target))
        .map_err(|cause| Error::file("write", path, cause))
}

/// Makes a folder that only its owner can open, and that git ignores wherever it is.
pub fn private_folder(path: &Path) -> Result<()> {
    let mut builder = std::fs::DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    builder.recursive(true).create(path).map_err(|cause| Error::file("create", path, cause))?;
    ignore_in_git(path)
}

/// Makes the folder too, if there is none.
pub(crate) fn ignore_in_git(folder: &Path) -> Result<()> {
    let ignore = folder.join(GITIGNORE);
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

/// The same for every spelling of one file, also of one that is not there yet. `None` if its folder is not there either.
pub fn canonical(path: &Path) -> Option<PathBuf> {
    path.canonicalize().ok().or_else(|| Some(folder_of(path).canonicalize().ok()?.join(path.file_name()?)))
}

/// What is in a folder. One that does not exist has nothing.
pub(crate) fn list(folder: &Path) -> Result<Vec<std::path::PathBuf>> {
    match folder.read_dir().and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect()) {
        Err(cause) if cause.kind() == ErrorKind::NotFound => Ok(Vec::new()),
        listed => listed.map_err(|cause| Error::file("read", folder, cause)),
    }
}

/// So that a new name outlasts a power cut. Not every system can sync a folder.
pub fn sync_name(path: &Path) {
    let _ = File::open(folder_of(path)).and_then(|folder| folder.sync_all());
}

fn write(
    path: &Path,
    content: &[u8],
    access: Access,
    put_in_place: impl FnOnce(NamedTempFile) -> std::result::Result<File, PersistError>,
) -> std::io::Result<()> {
    let folder = folder_of(path);
    std::fs::create_dir_all(folder)?;
    let cover = (access == Access::OwnerOnly).then(|| cover_in(folder)).transpose()?;
    let mode = if cover.is_some() { 0o600 } else { 0o666 };
    let mut staged = builder(mode).tempfile_in(cover.as_ref().map_or(folder, |(cover, _)| cover.path()))?;
    staged.write_all(content)?;
    staged.as_file().sync_all()?;
    put_in_place(staged)?;
    sync_name(path);
    Ok(())
}

/// A temporary folder for a secret, so that git ignores whatever a killed writer leaves. The next writer removes that.
pub fn cover_in(folder: &Path) -> std::io::Result<(TempDir, Lock)> {
    let entries = folder.read_dir().into_iter().flatten().flatten();
    for cover in entries.map(|entry| entry.path()).filter(|path| is_cover(path)) {
        // A writer holds the lock from before it fills this file until it is done.
        let is_abandoned =
            |ignore: File| ignore.metadata().is_ok_and(|file| file.len() > 0) && ignore.try_lock().is_ok();
        if File::open(cover.join(GITIGNORE)).is_ok_and(is_abandoned) {
            let _ = std::fs::remove_dir_all(cover);
        }
    }
    let cover = builder(0o700).prefix(COVER).tempdir_in(folder)?;
    let mut ignore = File::create_new(cover.path().join(GITIGNORE))?;
    // Where files cannot be locked, nothing is swept either.
    let _ = ignore.lock();
    ignore.write_all(b"*\n")?;
    Ok((cover, Lock(ignore)))
}

/// Whether the file is a secret that is being written, or that a killed writer left.
pub fn is_unfinished_secret(file: &Path) -> bool {
    is_cover(folder_of(file))
}

fn is_cover(folder: &Path) -> bool {
    folder.file_name().is_some_and(|name| name.to_string_lossy().starts_with(COVER))
}

fn builder<'a>(mode: u32) -> tempfile::Builder<'a, 'a> {
    let mut builder = tempfile::Builder::new();
    #[cfg(unix)]
    builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(mode));
    builder
}

/// For our own types, whose keys are all text, so that it cannot fail.
pub(crate) fn to_json(value: &impl serde::Serialize) -> String {
    serde_json::to_string(value).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_cover_of_a_writer_that_has_gone_is_swept() {
        let folder = tempfile::tempdir().unwrap();
        let (busy, _lock) = cover_in(folder.path()).unwrap();
        let abandoned = cover_in(folder.path()).unwrap().0.keep();
        replace(&folder.path().join("secret"), "x", Access::OwnerOnly).unwrap();
        assert!(busy.path().exists() && !abandoned.exists());
        assert_eq!(folder.path().read_dir().unwrap().count(), 2);
    }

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
