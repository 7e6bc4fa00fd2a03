//! The policy file as written. `docs/policy.md` describes each key.

use std::path::{Path, PathBuf};

use catgate_core::bundle::{PathSyntax, Requirement};
use catgate_core::geo::Fallback;
use serde::Deserialize;
use toml::Spanned;

use super::geo::Geo;
use super::players::{Cors, Manifests, Renewal};
use super::revocation::Revocation;
use super::route::Route;
use crate::keys::{KeyRing, KeyUse};
use crate::{Error, Result, input};

const VERSION: i64 = 1;

pub(super) type Text = Spanned<String>;

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Settings {
    #[serde(rename = "version")]
    _version: i64,
    pub cdn_id: Text,
    pub origin: Text,
    pub origin_auth: Option<OriginAuth>,
    pub edge_keys: Option<Text>,
    #[serde(default)]
    pub token: Token,
    pub client: Option<Spanned<Client>>,
    pub cors: Option<Cors>,
    #[serde(default)]
    pub manifests: Manifests,
    pub renewal: Option<Spanned<Renewal>>,
    #[serde(default)]
    pub geo: Geo,
    #[serde(default)]
    pub revocation: Revocation,
    #[serde(default)]
    pub issuer: Vec<Issuer>,
    #[serde(default)]
    pub route: Vec<Route>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct OriginAuth {
    pub header: Text,
    pub secret_file: Text,
}

#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Token {
    pub path: Option<Vec<Text>>,
    pub query: Option<Vec<Text>>,
    pub header: Option<Vec<Text>>,
    pub cookie: Option<Vec<Text>>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Client {
    #[serde(default)]
    pub trusted_hops: u8,
    pub header: Option<Text>,
    pub scheme: Option<Text>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Issuer {
    pub name: Text,
    pub keys: Text,
    pub private_keys: Option<Text>,
    pub audience: Option<Text>,
    pub require: Option<Vec<Requirement>>,
    pub max_lifetime: Option<Spanned<u32>>,
    pub clock_skew: Option<Spanned<u32>>,
    #[serde(default)]
    pub paths: PathSyntax,
    #[serde(default)]
    pub kid_optional: bool,
    #[serde(default)]
    pub key_tables: bool,
    pub spanning_paths: Option<Fallback>,
}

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
        let index =
            super::choose_issuer(issuers.iter().map(|issuer| issuer.name.get_ref().as_str()).collect(), issuer)?;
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
