//! Where a ring's keys are kept: in its files, or in a database.

use std::path::{Path, PathBuf};

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

use super::{Key, KeyRing, KeySet};
use crate::files::{self, Access, Lock};
use crate::shared::{KEY_SET, PRIVATE};
use crate::{Error, Result};

const ESCAPED_IN_FILE_NAMES: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_');
const PRIVATE_SUFFIX: &str = ".jwk.json";

impl KeyRing {
    /// That of the key set, for messages.
    pub fn place(&self) -> &Path {
        self.shared.as_ref().map_or(&self.key_set, |shared| Path::new(shared.name()))
    }

    /// That of the private halves.
    pub fn private_place(&self) -> &Path {
        if self.shared.is_some() { self.place() } else { &self.private }
    }

    /// A key set that does not exist yet has none.
    pub fn has_keys(&self) -> Result<bool> {
        Ok(!self.read_set_or_empty()?.verifiers(self.key_use)?.0.is_empty())
    }

    /// The ids of the private halves, which outlast their place in the key set.
    pub fn private_kids(&self) -> Vec<String> {
        self.try_private_kids().unwrap_or_default()
    }

    /// Copies the key set, and each private half that `is_ours` picks by its id.
    pub fn copy_to(&self, other: &Self, is_ours: impl Fn(&str) -> bool) -> Result<()> {
        other.exclusively(|| {
            for kid in self.try_private_kids()?.iter().filter(|kid| is_ours(kid)) {
                if !other.has_private(kid)? {
                    other.add_private(kid, &self.private_text(kid)?)?;
                }
            }
            other.write_set(&self.read_set_or_empty()?)
        })
    }

    pub(crate) fn read_set(&self) -> Result<KeySet> {
        let Some(shared) = &self.shared else { return KeySet::read(&self.key_set) };
        KeySet::parse(self.place(), shared.read(KEY_SET)?.as_deref().unwrap_or("[]"))
    }

    pub(super) fn read_set_or_empty(&self) -> Result<KeySet> {
        if self.shared.is_some() || self.key_set.exists() { self.read_set() } else { KeySet::parse(self.place(), "[]") }
    }

    pub(super) fn write_set(&self, set: &KeySet) -> Result<()> {
        let (text, access) = set.written();
        match &self.shared {
            Some(shared) => shared.write(KEY_SET, &text, access),
            None => files::replace(&self.key_set, text, access),
        }
    }

    pub(super) fn has_private(&self, kid: &str) -> Result<bool> {
        match &self.shared {
            Some(shared) => Ok(shared.stamp(&format!("{PRIVATE}{kid}"))?.is_some()),
            None => Ok(self.private_file(kid).exists()),
        }
    }

    /// `public` with its private half.
    pub(super) fn completed(&self, public: Key) -> Result<Key> {
        let path = if self.shared.is_some() { self.place().into() } else { self.private_file(&public.kid) };
        let halves = match self.shared {
            Some(_) => KeySet::parse(&path, &self.private_text(&public.kid)?)?.usable(self.key_use)?.0,
            None => super::import(&path, self.key_use)?,
        };
        let private = halves.into_iter().find(|private| private.material.verifier() == public.material);
        let private = private.ok_or_else(|| {
            Error::new(format!("`{}` is not the private half of key `{}`", path.display(), public.kid))
        })?;
        Ok(Key { material: private.material, ..public })
    }

    pub(super) fn add_private(&self, kid: &str, text: &str) -> Result<()> {
        match &self.shared {
            Some(shared) => shared.write(&format!("{PRIVATE}{kid}"), text, Access::OwnerOnly),
            None => files::create(&self.private_file(kid), text, Access::OwnerOnly),
        }
    }

    /// For reading the key set and rewriting it, so that two rotations cannot lose a key.
    pub(super) fn exclusively<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        if let Some(shared) = &self.shared {
            return shared.holding(KEY_SET, work);
        }
        files::private_folder(&self.private)?;
        let _lock = Lock::wait(&self.private.join(".lock"))?;
        work()
    }

    fn try_private_kids(&self) -> Result<Vec<String>> {
        if let Some(shared) = &self.shared {
            return shared.names(PRIVATE);
        }
        let kid = |name: &str| Some(percent_decode_str(name.strip_suffix(PRIVATE_SUFFIX)?).decode_utf8().ok()?.into());
        Ok(files::list(&self.private)?.iter().filter_map(|file| kid(file.file_name()?.to_str()?)).collect())
    }

    fn private_text(&self, kid: &str) -> Result<String> {
        let Some(shared) = &self.shared else { return crate::input::read_text(&self.private_file(kid)) };
        let missing = || Error::new(format!("`{}` lacks the private half of key `{kid}`", shared.name()));
        shared.read(&format!("{PRIVATE}{kid}"))?.ok_or_else(missing)
    }

    fn private_file(&self, kid: &str) -> PathBuf {
        self.private.join(format!("{}{PRIVATE_SUFFIX}", utf8_percent_encode(kid, ESCAPED_IN_FILE_NAMES)))
    }
}
