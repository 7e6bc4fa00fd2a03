//! Writing files so that a reader, or a crash, sees the old content or the new and never a mix.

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

/// The folder that holds `path`.
pub fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// So that a new name outlasts a power cut. Not every system can sync a folder.
fn sync_name(path: &Path) {
    let _ = std::fs::File::open(folder_of(path)).and_then(|folder| folder.sync_all());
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
