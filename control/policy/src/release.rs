//! Releases of a policy, as the store entries that `Edge::load` reads.
//!
//! Stores deliver entries and secrets in any order. So each entry serves both the newest release and the one before,
//! and whichever of them have arrived, one of the two is whole.

use std::collections::BTreeMap;

use catgate_core::config::{Bundle, Secrets};
use catgate_core::{BUNDLE_ENTRY, part_name};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::files::to_json;
use crate::policy::Policy;

#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Releases {
    current: Release,
    previous: Option<Release>,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Release {
    /// Kept as text, since the names of its parts come from its exact bytes.
    bundle: String,
    secrets: Secrets,
}

impl Releases {
    /// Puts `policy` on top of any earlier releases. The same policy again changes nothing.
    pub fn after(earlier: Option<Self>, policy: &Policy) -> Self {
        let current = Release { bundle: policy.bundle_json(), secrets: policy.secrets.clone() };
        let previous = earlier.and_then(|earlier| match earlier.current.bundle == current.bundle {
            true => earlier.previous,
            false => Some(earlier.current),
        });
        Self { current, previous }
    }

    /// Puts `policy` on top of a bundle that a store has, with whichever of its secrets are among `known`.
    pub fn over(previous: Option<&str>, known: &Secrets, policy: &Policy) -> Self {
        let previous = previous.map(|bundle| Release { bundle: bundle.into(), secrets: known.clone() });
        Self { previous, ..Self::after(None, policy) }
    }

    pub fn has_previous(&self) -> bool {
        self.previous.is_some()
    }

    /// The `bundle` entry, for a store that takes values of any length.
    pub fn entry(&self) -> String {
        self.newest_first().map(|release| release.bundle.as_str()).collect::<Vec<_>>().join("\n")
    }

    /// For a store whose values hold at most `value_bytes`: any parts, and last the `bundle` entry.
    pub fn entries(&self, value_bytes: usize) -> Vec<(String, String)> {
        let (mut entries, mut lines) = (Vec::new(), Vec::new());
        for Release { bundle, .. } in self.newest_first() {
            // By its own length alone: a release that turned into parts once it was the previous one would have none.
            if bundle.len() < value_bytes / 2 {
                lines.push(bundle.clone());
                continue;
            }
            let (sha256, parts) = (hex::encode(Sha256::digest(bundle)), split(bundle, value_bytes));
            lines.push(format!("parts {sha256} {}", parts.len()));
            entries.extend(parts.into_iter().enumerate().map(|(index, part)| (part_name(&sha256, index), part.into())));
        }
        entries.push((BUNDLE_ENTRY.into(), lines.join("\n")));
        entries
    }

    /// The secrets of both releases, as one JSON document.
    pub fn secrets(&self) -> String {
        let mut secrets = self.current.secrets.clone();
        if let Some(previous) = &self.previous
            && let Ok(bundle) = serde_json::from_str::<Bundle>(&previous.bundle)
        {
            for secret in bundle.secret_ids().filter_map(|id| previous.secrets.get(id)) {
                secrets.insert(&secret);
            }
        }
        to_json(&secrets)
    }

    fn newest_first(&self) -> impl Iterator<Item = &Release> {
        std::iter::once(&self.current).chain(&self.previous)
    }
}

/// The bundles in a store's entries, newest first, less any whose parts are not all there.
pub fn stored_bundles(entries: &BTreeMap<String, String>) -> Vec<String> {
    let whole = |line: &str| {
        let Some(reference) = line.strip_prefix("parts ") else { return Some(line.to_owned()) };
        let (sha256, count) = reference.split_once(' ')?;
        let parts = (0..count.parse().ok()?).map(|index| entries.get(&part_name(sha256, index)).map(String::as_str));
        parts.collect::<Option<String>>().filter(|bundle| hex::encode(Sha256::digest(bundle)) == sha256)
    };
    entries.get(BUNDLE_ENTRY).into_iter().flat_map(|entry| entry.trim().lines()).filter_map(whole).collect()
}

/// Whether a key is one that [`Releases::entries`] could have made.
pub fn is_bundle_entry(key: &str) -> bool {
    match key.split('_').collect::<Vec<_>>()[..] {
        [BUNDLE_ENTRY] => true,
        [BUNDLE_ENTRY, sha256, index] => sha256.len() == 64 && index.parse::<usize>().is_ok(),
        _ => false,
    }
}

fn split(mut text: &str, bytes: usize) -> Vec<&str> {
    let mut parts = Vec::new();
    while !text.is_empty() {
        let part;
        (part, text) = text.split_at(text.floor_char_boundary(bytes));
        parts.push(part);
    }
    parts
}
