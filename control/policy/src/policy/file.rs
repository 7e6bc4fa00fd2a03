//! A policy file that has been read, and the places in it that mistakes point to.

use std::path::{Path, PathBuf};

use toml::Spanned;

use super::settings::{Issuer, Settings};
use crate::keys::{KeyRing, KeyUse};
use crate::{Error, Result, input};

const VERSION: i64 = 1;

/// A parsed policy whose key files have not been read, and need not exist yet.
#[derive(Debug)]
pub struct PolicyFile {
    path: PathBuf,
    text: String,
    pub(super) settings: Settings,
}

impl PolicyFile {
    pub fn read(path: &Path) -> Result<Self> {
        let text = input::read_text(path).map_err(|error| match path.exists() {
            true => error,
            false => error.help("name a policy with --policy, or make one with `catgate init`"),
        })?;
        input::check_version(path, &text, VERSION)?;
        Ok(Self { settings: input::parse_toml(path, &text)?, path: path.to_owned(), text })
    }

    /// The keys of the issuer with this name, or of the only one.
    pub fn key_ring(&self, issuer: Option<&str>) -> Result<KeyRing> {
        let issuers = &self.settings.issuer;
        let index = choose_issuer(issuers.iter().map(|issuer| issuer.name.get_ref().as_str()).collect(), issuer)?;
        Ok(self.key_ring_of(&issuers[index]))
    }

    /// The edge's own keys for one use.
    pub fn edge_key_ring(&self, key_use: KeyUse) -> Result<KeyRing> {
        let missing = || {
            Error::new("the policy names no file for the edge's own keys")
                .help(r#"add `edge_keys = "edge.jwks.json"` below `origin`"#)
        };
        let key_set = self.resolve(self.settings.edge_keys.as_ref().ok_or_else(missing)?.get_ref());
        Ok(KeyRing { issuer: String::new(), key_set, private: self.resolve("private"), key_use })
    }

    pub(super) fn key_ring_of(&self, issuer: &Issuer) -> KeyRing {
        let private = issuer.private_keys.as_ref().map_or("private", |folder| folder.get_ref());
        KeyRing {
            issuer: issuer.name.get_ref().clone(),
            key_set: self.resolve(issuer.keys.get_ref()),
            private: self.resolve(private),
            key_use: KeyUse::Signing,
        }
    }

    /// Paths in a policy are relative to its file.
    pub(super) fn resolve(&self, path: &str) -> PathBuf {
        self.path.parent().unwrap_or(Path::new("")).join(path)
    }

    pub(super) fn locate<T>(&self, error: Error, value: &Spanned<T>) -> Error {
        error.at(&self.path, &self.text, value.span())
    }

    pub(super) fn mistake<T>(&self, value: &Spanned<T>, message: impl Into<String>) -> Error {
        self.locate(Error::new(message), value)
    }
}

pub(super) fn choose_issuer(names: Vec<&str>, wanted: Option<&str>) -> Result<usize> {
    let found = wanted.map_or((names.len() == 1).then_some(0), |wanted| names.iter().position(|&name| name == wanted));
    found.ok_or_else(|| {
        Error::new(format!("choose one of the policy's issuers with --issuer: {}", catgate_core::text::one_of(names)))
    })
}
