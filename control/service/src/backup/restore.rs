//! Putting a backup into a folder that holds nothing.

use std::path::{Path, PathBuf};

use catgate_control::policy::{Policy, PolicyFile};
use catgate_control::revocation::Revocations;
use catgate_control::{Error, Result, files, input, time};
use catgate_core::text::quoted;
use serde_json::Value;

use super::contents::{named_by, read_if_there};
use super::format::{self, Label, stays_inside};
use super::proof::{self, Proof};
use crate::content::MASTER_KEYS;
use crate::home::{DATABASE, Home};
use crate::replicas::{self, Target};
use crate::store::Database;

pub struct Restored {
    pub policy: PathBuf,
    /// Unix seconds.
    pub taken: i64,
    pub files: usize,
    /// Those in force.
    pub revocations: usize,
    /// One for each service.
    pub proofs: Vec<Proof>,
}

/// A backup that is refused leaves nothing behind. One that is whole and does not start is left to be mended.
///
/// With the `url` of an empty PostgreSQL database, the service's data goes there.
pub fn restore(backup: &Path, folder: &Path, url: Option<&str>) -> Result<Restored> {
    let target = url.map(|url| empty_database(folder, url)).transpose()?;
    let was_there = claim(folder)?;
    let unpacked = format::unpack(backup, folder).and_then(|(label, files)| {
        make_ready(folder, &label, target.is_some())
            .map_err(|error| error.context(format!("cannot restore `{}`", backup.display())))?;
        Ok((label, files))
    });
    let (label, files) = unpacked.inspect_err(|_| clear(folder, was_there))?;
    let policy = folder.join(&label.policy);
    let proved = || {
        let target = target.map(|target| Target { policy: policy.clone(), ..target });
        let attach = |target: Target| {
            target.move_folder(label.issuers.first().map(String::as_str)).and_then(|_| target.attach())
        };
        let _attachment = target.map(attach).transpose()?;
        let revocations = Revocations::open(&Policy::load(&policy)?)?.in_force(time::now()).len();
        let proofs =
            label.issuers.iter().map(|issuer| proof::prove(&policy, issuer, label.taken)).collect::<Result<_>>()?;
        if url.is_some() {
            label.issuers.iter().try_for_each(|issuer| drop_moved(&policy, issuer))?;
        }
        Ok((revocations, proofs))
    };
    let (revocations, proofs) = proved().map_err(|error: Error| {
        error.context(format!("the files are in `{}`, and are not fit to run", folder.display()))
    })?;
    Ok(Restored { policy, taken: label.taken, files, revocations, proofs })
}

/// The folder is about to be copied to every replica, and these hold names and signing keys in the clear.
fn drop_moved(policy: &Path, issuer: &str) -> Result<()> {
    let file = PolicyFile::read(policy)?;
    let private = file.key_ring(Some(issuer))?.private;
    // Another issuer's keys have no copy in the database.
    let is_shared =
        file.feed()?.issuers.iter().any(|other| other.ring.issuer != issuer && other.ring.private == private);
    for path in contents(&private).map_err(|cause| Error::file("read", &private, cause))? {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        if name.starts_with(DATABASE) || (name.ends_with(".jwk.json") && !is_shared) {
            std::fs::remove_file(&path).map_err(|cause| Error::file("delete", &path, cause))?;
        }
    }
    Ok(())
}

fn empty_database(folder: &Path, url: &str) -> Result<Target> {
    let target = Target { policy: folder.into(), database: Database::connect(url)?, master_keys: None };
    if target.is_filled()? {
        return Err(Error::new(format!("`{}` is in use, and a restore overwrites nothing", target.database.name()))
            .help("name an empty database; with no --database and no CATGATE_DATABASE_URL, it restores to SQLite"));
    }
    Ok(target)
}

/// Whether the folder was there already.
fn claim(folder: &Path) -> Result<bool> {
    if folder.symlink_metadata().is_err() {
        let mut builder = std::fs::DirBuilder::new();
        #[cfg(unix)]
        std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
        return builder
            .recursive(true)
            .create(folder)
            .map(|()| false)
            .map_err(|cause| Error::file("create", folder, cause));
    }
    match contents(folder).map_err(|cause| Error::file("restore into", folder, cause))?.next() {
        None => Ok(true),
        Some(path) => Err(Error::file("restore into", folder, format!("it is in use, and holds `{}`", path.display()))
            .help("name a new or an empty folder; a restore overwrites nothing")),
    }
}

/// A new volume has `lost+found`, and is empty all the same.
fn contents(folder: &Path) -> std::io::Result<impl Iterator<Item = PathBuf>> {
    Ok(folder.read_dir()?.flatten().filter(|entry| entry.file_name() != "lost+found").map(|entry| entry.path()))
}

fn clear(folder: &Path, was_there: bool) {
    for path in contents(folder).into_iter().flatten() {
        let _ = if path.is_dir() { std::fs::remove_dir_all(path) } else { std::fs::remove_file(path) };
    }
    if !was_there {
        let _ = std::fs::remove_dir(folder);
    }
}

/// Turns a shared database's keys and revocations back into files, once it is known that they would stay in the folder.
fn make_ready(folder: &Path, label: &Label, is_for_postgres: bool) -> Result<()> {
    if is_for_postgres && label.issuers.len() > 1 {
        return Err(Error::new("it has several services, and a PostgreSQL database takes one")
            .help("restore it with no --database, and then run `catgate service move`"));
    }
    let path = folder.join(&label.policy);
    let feed = PolicyFile::read(&path)?.feed()?;
    let written =
        feed.issuers.iter().flat_map(|issuer| [&issuer.ring.key_set, &issuer.ring.private]).chain([&feed.file]);
    let check = |named: &Path| match named.strip_prefix(files::folder_of(&path)).is_ok_and(stays_inside) {
        true => Ok(()),
        false => Err(Error::new(format!(
            "its policy names {}, which is outside the folder",
            quoted(&named.to_string_lossy())
        ))),
    };
    written.map(PathBuf::as_path).try_for_each(check)?;
    let mut folders =
        feed.issuers.iter().map(|issuer| issuer.ring.private.clone()).chain([path.with_file_name("private")]);
    folders.try_for_each(|folder| check_vault(&Home::at(folder)))?;
    for issuer in &label.issuers {
        replicas::unpack(&path, &Home::of(&path, Some(issuer))?.existing_database()?, None)?;
    }
    // One that does not load is for the proof to report.
    Policy::load(&path).map_or(Ok(()), |policy| named_by(&policy).try_for_each(check))
}

/// Wrapped master keys name their Vault, and a backup must not choose where the operator's login is sent.
fn check_vault(home: &Home) -> Result<()> {
    let file = read_if_there(&home.file(MASTER_KEYS))?
        .and_then(|json| serde_json::from_str::<Value>(&input::decode(&json).ok()?).ok());
    let is_named = std::env::var("VAULT_ADDR").is_ok_and(|address| !address.is_empty());
    match file.as_ref().and_then(|file| file.get("vault")).filter(|vault| !vault.is_null() && !is_named) {
        None => Ok(()),
        Some(vault) => {
            let address = quoted(vault["address"].as_str().unwrap_or_default());
            Err(Error::new(format!("its master keys are wrapped by the Vault at {address}"))
                .help("set VAULT_ADDR to your own Vault, with a login for it"))
        }
    }
}
