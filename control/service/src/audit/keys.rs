//! The keys that seal what records say of people: one for each account, and one for each day's addresses.

use std::collections::hash_map::Entry;
use std::collections::{BTreeSet, HashMap};

use catgate_control::random;
use sha2::{Digest, Sha256};

use crate::base::ApiResult;
use crate::store::{AuditKey, Tables};

/// Bounds the memory of a walk through years of records.
const MOST_CACHED: usize = 200_000;

/// Under which name a key is found. Only that row ties the name to the key's id, which is random.
pub(super) fn owner(account: &str) -> String {
    hex::encode(&Sha256::digest(account)[..16])
}

/// They sort by day, and apart from every account's.
pub(crate) fn day_key_id(day: i64) -> String {
    format!("day-{day:07}")
}

/// The id of the account's key, which its records bear as `subject`.
pub(crate) fn subject_of(db: &Tables, account: &str) -> ApiResult<Option<String>> {
    Ok(db.audit_keys_of(&[owner(account)])?.pop().map(|key| key.id))
}

/// The keys of these owners, by owner, of which any that is missing is made. The caller holds the chain's lock.
pub(super) fn for_sealing(db: &Tables, owners: BTreeSet<String>) -> ApiResult<HashMap<String, AuditKey>> {
    let owners = Vec::from_iter(owners);
    let mut keys: HashMap<_, _> = db.audit_keys_of(&owners)?.into_iter().map(|key| (key.owner.clone(), key)).collect();
    for owner in owners {
        if let Entry::Vacant(place) = keys.entry(owner.clone()) {
            let id = if owner.starts_with("day-") { owner.clone() } else { hex::encode(random::<12>()?) };
            let key = AuditKey { id, owner, bytes: random()? };
            db.add_audit_key(&key)?;
            place.insert(key);
        }
    }
    Ok(keys)
}

/// Keys by id, as far as they have been asked for.
#[derive(Default)]
pub(super) struct Keys(HashMap<String, Option<AuditKey>>);

impl Keys {
    /// One statement for a page of records.
    pub fn load(&mut self, db: &Tables, ids: impl Iterator<Item = String>) -> ApiResult<()> {
        if self.0.len() > MOST_CACHED {
            self.0.clear();
        }
        let mut wanted = Vec::new();
        for id in ids {
            self.0.entry(id).or_insert_with_key(|id| {
                wanted.push(id.clone());
                None
            });
        }
        self.0.extend(db.audit_keys(&wanted)?.into_iter().map(|key| (key.id.clone(), Some(key))));
        Ok(())
    }

    pub fn get(&self, id: &str) -> Option<&AuditKey> {
        self.0.get(id)?.as_ref()
    }
}
