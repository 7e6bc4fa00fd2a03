//! Loading the edge's configuration from a host's stores.
//!
//! The `bundle` entry has up to two lines: the current release, then the one before. A line is either a bundle or
//! `parts <SHA-256> <count>`, for stores with short values. Stores deliver entries and secrets in any order, so a
//! release is used only once all of it is there.

use sha2::{Digest, Sha256};

use super::bundle::Bundle;
use super::keys::{Key, SecretId, Secrets, VERSION};
use crate::base::reason::{Reason, Refusal};

/// The store entry that loading starts from.
pub const BUNDLE_ENTRY: &str = "bundle";

/// The store entry that holds one part of a long bundle.
pub fn part_name(sha256: &str, index: usize) -> String {
    format!("{BUNDLE_ENTRY}_{sha256}_{index}")
}

/// The entries that one line of the `bundle` entry is spread over, if any.
pub(crate) fn part_names(line: &str) -> Vec<String> {
    let (sha256, count) = line.strip_prefix("parts ").and_then(|rest| rest.split_once(' ')).unwrap_or_default();
    (0..count.parse::<u8>().unwrap_or(0)).map(|index| part_name(sha256, index.into())).collect()
}

/// A complete, consistent configuration.
pub struct Edge {
    pub(crate) bundle: Bundle,
    secrets: Secrets,
    /// The newest release has not all arrived, so this is the one before.
    pub(crate) is_previous: bool,
    /// Whether any request may be only observed.
    pub(crate) observes: bool,
    /// The store has failed, so this is the bundle that came with the module.
    pub(crate) is_deployed: bool,
}

/// Why there is no usable configuration. It quotes none of the data, so it is safe to log.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ConfigError(pub String);

impl std::fmt::Display for ConfigError {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str(&self.0)
    }
}

impl std::error::Error for ConfigError {}

impl Edge {
    /// Loads the newest release that is whole. `read` fetches a further entry from the same store.
    pub fn load(
        entry: Option<&str>,
        secrets: Option<&str>,
        read: impl Fn(&str) -> Option<String>,
    ) -> Result<Self, ConfigError> {
        let secrets: Secrets = match secrets.map(str::trim) {
            None | Some("") => Secrets::default(),
            Some(json) => parse("secrets", json, |secrets: &Secrets| secrets.v)?,
        };
        let mut lines = entry.unwrap_or_default().trim().lines();
        let newest = lines.next().ok_or_else(|| ConfigError("no bundle is configured".into()))?;
        let (bundle, is_previous) = match (release(newest, &secrets, &read), lines.next()) {
            (Ok(bundle), _) => (bundle, false),
            (Err(Fault::Incomplete(cause)), Some(previous)) => {
                (release(previous, &secrets, &read).or(Err(cause))?, true)
            }
            (Err(Fault::Incomplete(cause) | Fault::Broken(cause)), _) => return Err(cause),
        };
        Ok(Self { observes: bundle.observes(), bundle, secrets, is_previous, is_deployed: false })
    }

    /// For a store that fails. That is not an empty store: the deployed bundle may hold keys withdrawn since, so it is
    /// used only if it says that it may be.
    pub fn without_store(deployed: Option<&str>, secrets: Option<&str>) -> Result<Self, ConfigError> {
        let allowed = Self::load(deployed, secrets, |_| None).ok().filter(|edge| edge.bundle.outlives_store);
        let edge = allowed.ok_or_else(|| ConfigError("cannot read the key-value store".into()))?;
        Ok(Self { is_deployed: true, ..edge })
    }

    pub fn bundle(&self) -> &Bundle {
        &self.bundle
    }

    pub(crate) fn secret_of(&self, key: &Key) -> Result<Vec<u8>, Refusal> {
        self.secret(
            key.secret_id().ok_or_else(|| Reason::Unavailable.because("a key in the bundle is of the wrong kind"))?,
        )
    }

    pub fn secret(&self, id: &SecretId) -> Result<Vec<u8>, Refusal> {
        self.secrets.get(id).ok_or_else(|| Reason::Unavailable.because("a secret that the bundle names is missing"))
    }
}

enum Fault {
    /// It may yet arrive.
    Incomplete(ConfigError),
    Broken(ConfigError),
}

fn release(line: &str, secrets: &Secrets, read: impl Fn(&str) -> Option<String>) -> Result<Bundle, Fault> {
    let incomplete = |cause: &str| Fault::Incomplete(ConfigError(cause.into()));
    let assembled = match line.strip_prefix("parts ") {
        Some(reference) => {
            Some(assemble(reference, read).ok_or_else(|| incomplete("a part of the bundle is missing or damaged"))?)
        }
        None => None,
    };
    let bundle =
        parse("bundle", assembled.as_deref().unwrap_or(line), |bundle: &Bundle| bundle.v).map_err(Fault::Broken)?;
    if bundle.secret_ids().any(|id| secrets.get(id).is_none()) {
        return Err(incomplete("the secrets lack a key that the bundle names"));
    }
    Ok(bundle)
}

fn assemble(reference: &str, read: impl Fn(&str) -> Option<String>) -> Option<String> {
    let (sha256, count) = reference.split_once(' ')?;
    let json: String = (0..count.parse().ok()?).map(|index| read(&part_name(sha256, index))).collect::<Option<_>>()?;
    (hex::encode(Sha256::digest(&json)) == sha256).then_some(json)
}

fn parse<T: serde::de::DeserializeOwned>(
    name: &str,
    json: &str,
    version: impl Fn(&T) -> u32,
) -> Result<T, ConfigError> {
    // serde's own message can quote the value, which may be a key.
    let parsed = serde_json::from_slice(json.as_bytes()).map_err(|error| {
        ConfigError(format!("cannot read the {name} at column {}: damaged, or from a newer catgate", error.column()))
    })?;
    match version(&parsed) {
        VERSION => Ok(parsed),
        other => {
            Err(ConfigError(format!("cannot read the {name}: format version {other}, and this edge reads {VERSION}")))
        }
    }
}
