//! A title's folder on disk.

use std::path::Path;

use catgate_control::files::folder_of;
use catgate_control::{Error, Result};

/// How many folders below the title's are looked in. It also ends a loop of links.
const DEEPEST: usize = 6;

/// The path of each file below `folder`, in order.
pub fn files_below(folder: &Path) -> Result<Vec<String>> {
    let mut names = Vec::new();
    list(folder, "", &mut names).map_err(|cause| Error::file("open the title's folder", folder, cause))?;
    names.sort();
    Ok(names)
}

pub fn check_unused(folder: &Path) -> Result<()> {
    if folder.exists() && !folder.read_dir().is_ok_and(|mut entries| entries.next().is_none()) {
        return Err(Error::new(format!("`{}` already exists, and was left as it is", folder.display()))
            .help("name a new folder"));
    }
    Ok(())
}

/// Writes a file so that a server which is reading the folder sees all of it or none.
pub fn put(path: &Path, bytes: &[u8]) -> Result<()> {
    let staged = path.with_added_extension("part");
    let written = std::fs::create_dir_all(folder_of(path)).and_then(|()| std::fs::write(&staged, bytes));
    written.and_then(|()| std::fs::rename(&staged, path)).map_err(|cause| Error::file("write", path, cause))
}

pub fn is_playlist(name: &str) -> bool {
    name.to_ascii_lowercase().ends_with(".m3u8")
}

fn list(folder: &Path, prefix: &str, names: &mut Vec<String>) -> std::io::Result<()> {
    for entry in folder.read_dir()? {
        let entry = entry?;
        let name = format!("{prefix}{}", entry.file_name().to_string_lossy());
        if !entry.path().is_dir() {
            names.push(name);
        } else if prefix.matches('/').count() < DEEPEST {
            list(&entry.path(), &format!("{name}/"), names)?;
        }
    }
    Ok(())
}
