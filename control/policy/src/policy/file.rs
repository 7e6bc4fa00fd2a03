//! A policy file that has been read, and the places in it that mistakes point to.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use catgate_core::config::TokenFormat;
use catgate_core::text::{one_of, quoted};
use toml::Spanned;

use super::settings::{Issuer, Settings};
use crate::keys::{KeyRing, KeyUse};
use crate::shared::{self, Shared};
use crate::{Error, Result, input};

const VERSION: i64 = 1;

/// A parsed policy whose key files have not been read, and need not exist yet.
#[derive(Debug)]
pub struct PolicyFile {
    path: PathBuf,
    pub(super) text: String,
    pub(super) settings: Settings,
    pub(super) shared: Option<Arc<dyn Shared>>,
}

impl PolicyFile {
    pub fn read(path: &Path) -> Result<Self> {
        let text = input::read_text(path).map_err(|error| match path.exists() {
            true => error,
            false => error.help("name a policy with --policy, or make one with `catgate init`"),
        })?;
        input::check_version(path, &text, VERSION)?;
        Ok(Self { settings: input::parse_toml(path, &text)?, path: path.to_owned(), text, shared: shared::of(path) })
    }

    /// The keys of the CAT issuer with this name, or of the only one.
    pub fn key_ring(&self, issuer: Option<&str>) -> Result<KeyRing> {
        let mut rings = self.key_rings();
        Ok(rings.swap_remove(choose_cat_issuer(&rings, issuer)?))
    }

    /// The keys of the issuer with this name, or of the only one, whatever its format.
    pub fn any_key_ring(&self, issuer: Option<&str>) -> Result<KeyRing> {
        let mut rings = self.key_rings();
        Ok(rings.swap_remove(choose_issuer(&rings, issuer, |_| true)?))
    }

    pub(super) fn key_rings(&self) -> Vec<KeyRing> {
        self.settings.issuer.iter().map(|issuer| self.key_ring_of(issuer)).collect()
    }

    /// The edge's own keys for one use.
    pub fn edge_key_ring(&self, key_use: KeyUse) -> Result<KeyRing> {
        let missing = || {
            Error::new("the policy names no file for the edge's own keys")
                .help(r#"add `edge_keys = "edge.jwks.json"` below `origin`"#)
        };
        let key_set = self.resolve(self.settings.edge_keys.as_ref().ok_or_else(missing)?.get_ref());
        Ok(KeyRing { issuer: String::new(), key_set, private: self.resolve("private"), key_use, shared: None })
    }

    pub(super) fn key_ring_of(&self, issuer: &Issuer) -> KeyRing {
        let private = issuer.private_keys.as_ref().map_or("private", |folder| folder.get_ref());
        KeyRing {
            issuer: issuer.name.get_ref().clone(),
            key_set: self.resolve(issuer.keys.get_ref()),
            private: self.resolve(private),
            key_use: key_use_of(issuer),
            shared: self.shared.clone().filter(|shared| shared.issuer() == issuer.name.get_ref()),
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

pub(super) fn key_use_of(issuer: &Issuer) -> KeyUse {
    let pss = issuer.algorithm.as_ref().is_some_and(|algorithm| algorithm.get_ref().eq_ignore_ascii_case("PS256"));
    match issuer.format {
        TokenFormat::Cat => KeyUse::Signing,
        format => KeyUse::Verifying { format, pss },
    }
}

/// The issuer to sign for.
pub(super) fn choose_cat_issuer(rings: &[KeyRing], wanted: Option<&str>) -> Result<usize> {
    let is_cat = |ring: &KeyRing| !ring.key_use.is_foreign();
    let named =
        rings.iter().find(|ring| wanted.map_or_else(|| !rings.iter().any(is_cat), |wanted| ring.issuer == wanted));
    match named.filter(|ring| !is_cat(ring)).and_then(|ring| Some((quoted(&ring.issuer), ring.key_use.format()?))) {
        Some((name, format)) => {
            Err(Error::new(format!("issuer {name} has the format `{format}`, which catgate verifies and cannot mint"))
                .help("sign such tokens with their makers' tools, and add their keys with `catgate keys import`"))
        }
        None => choose_issuer(rings, wanted, is_cat),
    }
}

fn choose_issuer(rings: &[KeyRing], wanted: Option<&str>, fits: impl Fn(&KeyRing) -> bool) -> Result<usize> {
    let fitting = || rings.iter().enumerate().filter(|(_, ring)| fits(ring));
    let is_only_one = fitting().count() == 1;
    let found = fitting().find(|(_, ring)| wanted.map_or(is_only_one, |wanted| ring.issuer == wanted));
    found.map(|(index, _)| index).ok_or_else(|| {
        let names = one_of(fitting().map(|(_, ring)| &ring.issuer));
        Error::new(format!("choose one of the policy's issuers with --issuer: {names}"))
    })
}
