//! Taking a backup. Whatever must be no newer than a database is read before it, and the rest after.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use catgate_control::policy::Policy;
use catgate_control::{Error, Result, files, time};

use super::contents::{Contents, Source, read_if_there};
use super::format::{self, Label, Writer};
use crate::audit::{Folder, SAVED_HEAD};
use crate::content::{MASTER_KEYS, MasterKeys};
use crate::home::{DATABASE, Home};
use crate::store::Database;

/// A database is copied again if the master key was rotated meanwhile.
const MOST_ATTEMPTS: u32 = 3;

/// What a service's flags may have put somewhere else than beside its other files.
#[derive(Default)]
pub struct Elsewhere {
    pub master_keys: Option<PathBuf>,
    pub audit_folder: Option<PathBuf>,
    /// Whether to go on without an archived file that is not here.
    pub skips_missing: bool,
}

#[derive(Default)]
pub struct Taken {
    pub files: usize,
    pub bytes: u64,
    /// Those whose service's database is in it.
    pub issuers: Vec<String>,
    /// Archived files that were not here.
    pub skipped: usize,
}

/// Writes `target`, which only its owner can read. It replaces nothing but an earlier backup, and only once it is whole.
pub fn take(policy_path: &Path, target: &Path, elsewhere: &Elsewhere) -> Result<Taken> {
    if target.exists() && !format::is_backup(target) {
        return Err(Error::new(format!(
            "`{}` is there already and is not a backup, so it was left as it is",
            target.display()
        )));
    }
    let policy = Policy::load(policy_path)?;
    let (cover, _lock) =
        files::cover_in(files::folder_of(target)).map_err(|cause| Error::file("write", target, cause))?;
    let (mut contents, mut taken) = (Contents::new(policy_path), Taken::default());

    let mut homes: BTreeMap<_, _> =
        policy.key_rings.iter().map(|ring| (&ring.private, Home::at(ring.private.clone()))).collect();
    if let Some(ring) = policy.key_rings.iter().find(|ring| ring.shared.is_some()) {
        homes.insert(&ring.private, Home::of(policy_path, None)?);
    }
    homes.retain(|_, home| home.has_database());
    if homes.len() > 1 && (elsewhere.master_keys.is_some() || elsewhere.audit_folder.is_some()) {
        return Err(Error::new(
            "the policy has several services, so --master-keys and --audit-folder cannot say whose they are",
        )
        .help("link each into its service's private folder, as `master-keys.json` and `audit`"));
    }
    for (number, (folder, home)) in homes.iter().enumerate() {
        let (name, copy) = (contents.name_of(folder), cover.path().join(format!("{number}.db")));
        let database = add_service(&mut contents, &name, home, &copy, elsewhere)?;
        taken.skipped += add_archive(&mut contents, &name, home, &database, elsewhere)?;
        taken.issuers.extend(issuer_of(&database, &policy, folder)?);
    }
    contents.add_policy(&policy)?;
    contents.add_private_folders(&policy, &|path| is_passing(path) || format::is_backup(path))?;

    let label = Label {
        v: format::VERSION,
        taken: time::now(),
        policy: contents.name_of(policy_path),
        issuers: taken.issuers.clone(),
    };
    let unwritable = |cause| Error::file("write", target, cause);
    let staged = tempfile::NamedTempFile::new_in(cover.path()).map_err(unwritable)?;
    let mut writer = Writer::new(staged, &label).map_err(unwritable)?;
    for (name, source) in &contents.files {
        let added = add(&mut writer, name, source);
        taken.files += usize::from(added.map_err(|cause| Error::file("back up", name, cause))?);
    }
    let staged = writer.finish().map_err(unwritable)?;
    staged.as_file().sync_all().map_err(unwritable)?;
    taken.bytes = staged
        .persist(target)
        .map_err(std::io::Error::from)
        .and_then(|file| file.metadata())
        .map_err(unwritable)?
        .len();
    files::sync_name(target);
    Ok(taken)
}

/// Adds the saved head, the database and the master keys that go with it, and returns the database's copy.
fn add_service(
    contents: &mut Contents,
    name: &Path,
    home: &Home,
    copy: &Path,
    elsewhere: &Elsewhere,
) -> Result<Database> {
    contents.read(name.join(SAVED_HEAD), &home.file(SAVED_HEAD))?;
    let (database, path) = (home.existing_database()?, elsewhere.master_keys.clone().unwrap_or(home.file(MASTER_KEYS)));
    for _ in 0..MOST_ATTEMPTS {
        let master_keys = read_if_there(&path)?;
        database.copy_to_file(copy)?;
        if master_keys != read_if_there(&path)? {
            std::fs::remove_file(copy).map_err(|cause| Error::file("delete", copy, cause))?;
            continue;
        }
        let copied = Database::open(copy)?;
        match master_keys {
            Some(bytes) => {
                MasterKeys::check_listed(&path, &copied.read(|db| db.masters_in_use())?)?;
                contents.add(name.join(MASTER_KEYS), Source::Bytes(bytes));
            }
            None if elsewhere.master_keys.is_none()
                && !home.is_shared()
                && copied.read(|db| db.newest_content_key())?.is_none() => {}
            None => {
                return Err(Error::new(format!(
                    "there is no `{}`, and without it no sealed key opens",
                    path.display()
                ))
                .help("name the file of master keys with --master-keys"));
            }
        }
        contents.add(name.join(DATABASE), Source::File(copy.to_owned()));
        return Ok(copied);
    }
    Err(Error::new("the master keys kept changing while the database was being copied").help("try again"))
}

/// Returns how many files were not here.
fn add_archive(
    contents: &mut Contents,
    name: &Path,
    home: &Home,
    copy: &Database,
    elsewhere: &Elsewhere,
) -> Result<usize> {
    let (folder, mut skipped) = (Folder::of(home, elsewhere.audit_folder.as_deref(), elsewhere.skips_missing), 0);
    for file in copy.read(|db| db.audit_files(0))? {
        if folder.requires(&file)? {
            let usual = Folder::of(&Home::at(name.to_owned()), None, false);
            contents.add(usual.path_of(&file), Source::File(folder.path_of(&file)));
        } else {
            skipped += 1;
        }
    }
    Ok(skipped)
}

/// Issuers may share a folder, so it takes a key to tell whose service is in it.
fn issuer_of(database: &Database, policy: &Policy, folder: &Path) -> Result<Option<String>> {
    let rings: Vec<_> =
        policy.key_rings.iter().filter(|ring| ring.private == folder && !ring.key_use.is_foreign()).collect();
    for ring in &rings {
        if ring.shared.is_some() {
            return Ok(Some(ring.issuer.clone()));
        }
        for kid in ring.kids()? {
            if database.read(|db| db.has_signing_key(&kid))? {
                return Ok(Some(ring.issuer.clone()));
            }
        }
    }
    Ok(rings.first().map(|ring| ring.issuer.clone()))
}

/// Locks, and files that mean something only to a process that is running.
fn is_passing(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    name.ends_with(".lock")
        || name.starts_with(".writing-")
        || name.starts_with(&format!("{DATABASE}-"))
        || name == SAVED_HEAD
}

/// Whether the file was still there.
fn add(writer: &mut Writer<tempfile::NamedTempFile>, name: &Path, source: &Source) -> std::io::Result<bool> {
    match source {
        Source::Bytes(bytes) => writer.add(name, bytes.len() as u64, bytes.as_slice())?,
        Source::File(path) => match File::open(path) {
            Err(cause) if cause.kind() == ErrorKind::NotFound => return Ok(false),
            file => file.and_then(|file| writer.add(name, file.metadata()?.len(), file))?,
        },
    }
    Ok(true)
}
