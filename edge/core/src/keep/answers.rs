//! Keeping a geo service's answers: in memory and the location's cache, or in the store where there is no such cache.

use sha2::{Digest, Sha256};

use super::{shelf, terms};
use crate::base::host::Host;
use crate::base::memory::Kept;
use crate::base::slot::slot_hash;

/// Where the answer for one URL is kept.
pub(crate) struct Place {
    /// A digest, so that no key names a viewer's address.
    near: Option<String>,
    slot: Option<String>,
}

impl Place {
    /// `None` where the policy keeps no answers. A store expires nothing, so it has `slots`, each overwritten in turn.
    pub fn of(url: &str, slots: u32, host: &impl Host) -> Option<Self> {
        let slot = slot_hash(url).checked_rem(slots)?;
        let near = host.memory().map(|_| ["geo_", &hex::encode(Sha256::digest(url))].concat());
        Some(Self { slot: (near.is_none() || !host.has_cache()).then(|| format!("geo_{slot}")), near })
    }

    /// The nearest answer that `read` finds still good.
    pub async fn find<T>(&self, host: &impl Host, read: impl Fn(&[u8]) -> Option<T>) -> Option<T> {
        let Some((memory, key)) = host.memory().zip(self.near.as_deref()) else {
            return read(&host.data(self.slot.as_ref()?).await.ok()??);
        };
        if let Some(found) = memory.get(key).and_then(|kept| read(kept.bytes()?)) {
            return Some(found);
        }
        let kept = match &self.slot {
            Some(slot) => Kept::new(host.data_at_once(&[slot], terms::PATIENCE).await.pop()?.ok()?, 0),
            None => shelf::take(host, &[key]).await.next()??,
        };
        read(kept.bytes()?).inspect(|_| memory.put(key, kept.clone()))
    }

    /// An answer carries its own time, which its reader checks.
    pub async fn keep(&self, host: &impl Host, answer: Vec<u8>, seconds: u32) {
        if let Some(slot) = &self.slot {
            host.remember(slot, &answer).await;
        }
        if let Some((memory, key)) = host.memory().zip(self.near.as_deref()) {
            shelf::put(host, memory, key, &Kept::new(Some(answer), 0), i64::from(seconds) * 1000).await;
        }
    }
}
