//! What publishers have put in a store. It is kept in that store, so that every publisher knows the same.

use std::collections::BTreeMap;

use catgate_control::Error;
use catgate_core::text::to_base64;
use serde::{Deserialize, Serialize};
use sha2::{Digest as _, Sha256};

use crate::failure::Attempt;

/// The key-value entry that holds the ledger. No edge reads it.
pub(crate) const LEDGER_ENTRY: &str = "published";

const VERSION: u32 = 1;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Digest(String);

impl Digest {
    pub fn of(text: &str) -> Self {
        Self(to_base64(&Sha256::digest(text)[..12]))
    }
}

impl std::fmt::Display for Digest {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str(&self.0)
    }
}

/// A stored format.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Ledger {
    v: u32,
    /// The highest sequence from which any shard may have been written.
    pub sequence: u64,
    /// The journal's change of that number.
    pub last_change: Option<Digest>,
    /// The bundle with its rights, as a publisher last began to write them.
    pub policy: Option<Digest>,
    /// That write did not reach the bundle.
    pub is_unfinished: bool,
    /// Something else has written the bundle since.
    pub is_bundle_foreign: bool,
    /// When the `bundle` entry last changed, in a store that takes time to deliver it.
    pub released_at: i64,
    pub marks: Marks,
    pub secrets: Option<Digest>,
    /// Only entries that are known to be in the store.
    pub shards: BTreeMap<String, Digest>,
    pub rights: BTreeMap<String, Digest>,
    /// A rights shard that the last change of rights touched. Older rights differ in it, even under the same bundle.
    pub witness: Option<String>,
    /// A write that has begun and not ended, in a store without transactions.
    pub claim: Option<Claim>,
}

/// Two entries that give away a load of `catgate build`'s files.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Marks {
    pub head: Option<Digest>,
    pub bundle: Option<Digest>,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Claim {
    pub holder: String,
    pub until: i64,
    /// The marks before the write, which the store shows until the write reaches them.
    pub before: Marks,
}

/// Who last wrote to a store.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Writer {
    /// No publisher ever has.
    Unrecorded,
    Publisher,
    Other,
}

impl Ledger {
    /// The store's ledger, less whatever the store itself puts in doubt.
    pub fn of(
        stored: Option<&str>,
        seen: Marks,
        entry: impl FnOnce(&str) -> Attempt<Option<String>>,
    ) -> Attempt<(Self, Writer)> {
        let Some(text) = stored else {
            return Ok((Self { v: VERSION, marks: seen, ..Self::default() }, Writer::Unrecorded));
        };
        let mut ledger =
            serde_json::from_str::<Self>(text).ok().filter(|ledger| ledger.v == VERSION).ok_or_else(|| {
                Error::new(format!("the store's entry `{LEDGER_ENTRY}` is damaged, or from a newer catgate"))
                    .help("upgrade catgate, or delete that entry, after which everything is sent again")
            })?;
        let known = [&ledger.marks, ledger.claim.as_ref().map_or(&ledger.marks, |claim| &claim.before)];
        let is_head_known = known.iter().any(|marks| marks.head == seen.head);
        let is_bundle_known = known.iter().any(|marks| marks.bundle == seen.bundle);
        ledger.is_bundle_foreign |= !is_bundle_known;
        if ledger.marks.bundle != seen.bundle {
            (ledger.is_unfinished, ledger.released_at) = (true, 0);
        }
        ledger.marks = seen;
        let is_witness_known = match ledger.witness.as_ref().and_then(|key| ledger.rights.get_key_value(key)) {
            Some((key, digest)) => entry(key)?.is_some_and(|value| Digest::of(&value) == *digest),
            None => true,
        };
        if is_head_known && is_bundle_known && is_witness_known {
            return Ok((ledger, Writer::Publisher));
        }
        (ledger.shards, ledger.rights, ledger.secrets) = Default::default();
        Ok((ledger, Writer::Other))
    }

    pub fn to_json(&self) -> String {
        serde_json::to_string(self).unwrap_or_default()
    }
}

/// Entries as they should be in the store.
pub(crate) struct Wanted {
    values: BTreeMap<String, String>,
    pub digests: BTreeMap<String, Digest>,
}

impl Wanted {
    pub fn new(values: BTreeMap<String, String>) -> Self {
        Self { digests: values.iter().map(|(key, value)| (key.clone(), Digest::of(value))).collect(), values }
    }

    pub fn missing_from(&self, stored: &BTreeMap<String, Digest>) -> Vec<(&str, &str)> {
        let differing = self.values.iter().filter(|(key, _)| stored.get(*key) != self.digests.get(*key));
        differing.map(|(key, value)| (key.as_str(), value.as_str())).collect()
    }
}
