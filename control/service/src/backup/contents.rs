//! Which files a backup takes, and under which names.

use std::collections::BTreeMap;
use std::io::ErrorKind;
use std::path::{Component, Path, PathBuf};

use catgate_control::policy::{Policy, PolicyFile};
use catgate_control::revocation::spare_folder;
use catgate_control::{Error, Result, files};

use super::format::stays_inside;

/// Whatever the policy names beyond its own folder goes under this, by its whole path.
const OUTSIDE: &str = "outside";
/// A folder that is this deep has a link that leads back into it.
const MOST_DEPTH: usize = 16;

pub(super) enum Source {
    /// Read when its turn came, since what is read after it must be no older.
    Bytes(Vec<u8>),
    File(PathBuf),
}

pub(super) struct Contents<'a> {
    policy: &'a Path,
    /// The first source that is given for a name stays.
    pub files: BTreeMap<PathBuf, Source>,
}

impl<'a> Contents<'a> {
    pub fn new(policy: &'a Path) -> Self {
        Self { policy, files: BTreeMap::new() }
    }

    /// The name in the backup of a file or folder that the policy names.
    pub fn name_of(&self, path: &Path) -> PathBuf {
        let plain =
            |path: &Path| path.components().filter(|part| matches!(part, Component::Normal(_))).collect::<PathBuf>();
        let folder = self.policy.parent().unwrap_or(Path::new(""));
        if let Some(name) = path.strip_prefix(folder).ok().filter(|name| stays_inside(name)) {
            return plain(name);
        }
        let (path, folder) = (resolved(path), files::folder_of(self.policy).canonicalize().unwrap_or_default());
        path.strip_prefix(folder).map_or_else(|_| Path::new(OUTSIDE).join(plain(&path)), plain)
    }

    pub fn add(&mut self, name: PathBuf, source: Source) {
        self.files.entry(name).or_insert(source);
    }

    /// Reads a small file now, if it is there.
    pub fn read(&mut self, name: PathBuf, path: &Path) -> Result<()> {
        read_if_there(path).map(|bytes| bytes.map_or((), |bytes| self.add(name, Source::Bytes(bytes))))
    }

    /// The policy, edited so that it names nothing beyond its folder, and the files that it names.
    pub fn add_policy(&mut self, policy: &Policy) -> Result<()> {
        let (file, name) = (PolicyFile::read(self.policy)?, self.name_of(self.policy));
        let named: Vec<_> = named_by(policy).collect();
        let moved = |written: &str, path: &Path| {
            let has_moved = !stays_inside(Path::new(written)) && named.contains(&path);
            has_moved.then(|| Path::new(".").join(self.name_of(path)).display().to_string())
        };
        if let Some(text) = file.relocated(moved) {
            self.add(name.clone(), Source::Bytes(text.into_bytes()));
            self.read(name.with_added_extension("original"), self.policy)?;
        }

        // With a shared database, any journal or key set that is left in the folder is out of date.
        if policy.feed.shared.is_none() {
            self.add_journal(&policy.feed.file)?;
        }
        // A private half is written before its key set, so when the sets are read first none is missing.
        let mut rings = policy.key_rings.iter().filter(|ring| ring.shared.is_none());
        rings.try_for_each(|ring| self.read(self.name_of(&ring.key_set), &ring.key_set))?;
        policy.sources.iter().for_each(|path| self.add(self.name_of(path), Source::File(path.clone())));
        self.read(".gitignore".into(), &self.policy.with_file_name(".gitignore"))
    }

    fn add_journal(&mut self, path: &Path) -> Result<()> {
        let name = self.name_of(path);
        let spares = name.with_file_name(format!(".{}.spare", name.file_name().unwrap_or_default().display()));
        // The spare is written second, so when it is read first it is never ahead.
        ["journal.jsonl", ".gitignore"]
            .iter()
            .try_for_each(|file| self.read(spares.join(file), &spare_folder(path).join(file)))?;
        self.read(name, path)
    }

    /// Each issuer's private folder and the policy's own, but for what `is_left_out` picks.
    pub fn add_private_folders(&mut self, policy: &Policy, is_left_out: &dyn Fn(&Path) -> bool) -> Result<()> {
        let usual = self.policy.with_file_name("private");
        for folder in policy.key_rings.iter().map(|ring| &ring.private).chain([&usual]) {
            self.add_folder(&self.name_of(folder), folder, is_left_out, 0)?;
        }
        Ok(())
    }

    fn add_folder(
        &mut self,
        name: &Path,
        folder: &Path,
        is_left_out: &dyn Fn(&Path) -> bool,
        depth: usize,
    ) -> Result<()> {
        let entries = match folder.read_dir() {
            _ if depth > MOST_DEPTH => return Err(Error::file("read", folder, "its links lead in a circle")),
            Err(cause) if cause.kind() == ErrorKind::NotFound => return Ok(()),
            entries => entries.map_err(|cause| Error::file("read", folder, cause))?,
        };
        for entry in entries {
            let entry = entry.map_err(|cause| Error::file("read", folder, cause))?;
            let (path, name) = (entry.path(), name.join(entry.file_name()));
            if is_left_out(&path) || files::is_unfinished_secret(&path) {
                continue;
            }
            if path.is_dir() {
                self.add_folder(&name, &path, is_left_out, depth + 1)?;
            } else if path.is_file() {
                self.add(name, Source::File(path));
            }
        }
        Ok(())
    }
}

/// Every file and folder that a service or a command reads or writes because the policy says so.
pub(super) fn named_by(policy: &Policy) -> impl Iterator<Item = &Path> {
    let rings = policy.key_rings.iter().flat_map(|ring| [&ring.key_set, &ring.private]);
    policy.sources.iter().chain(rings).chain([&policy.feed.file]).map(PathBuf::as_path)
}

pub(super) fn read_if_there(path: &Path) -> Result<Option<Vec<u8>>> {
    match std::fs::read(path) {
        Err(cause) if cause.kind() == ErrorKind::NotFound => Ok(None),
        bytes => bytes.map(Some).map_err(|cause| Error::file("read", path, cause)),
    }
}

/// With no `..` in it. A link at its end is left as it is.
fn resolved(path: &Path) -> PathBuf {
    let whole = match path.file_name() {
        Some(name) => files::folder_of(path).canonicalize().map(|folder| folder.join(name)),
        None => path.canonicalize(),
    };
    whole.or_else(|_| std::path::absolute(path)).unwrap_or_else(|_| path.to_owned())
}
