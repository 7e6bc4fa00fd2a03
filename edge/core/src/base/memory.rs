//! What an instance holds from one request to the next. `keep/` decides what that is, and for how long it is good.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::rc::Rc;

/// Memory is two generations of about this size.
const GENERATION_BYTES: usize = 16 << 20;
/// What an entry costs beside its key and its value.
const OVERHEAD_BYTES: usize = 128;

/// What a store answered, and when. The times are Unix milliseconds, and travel with the copy from tier to tier.
#[derive(Clone)]
pub(crate) struct Kept {
    /// `None` where the store had no such key.
    pub value: Option<Rc<Vec<u8>>>,
    /// No later than the read began.
    pub read_ms: i64,
    /// For the revocations' head: when this sequence was first seen.
    pub changed_ms: i64,
    /// For the head too: when a number of shards was last seen to change.
    pub reshaped_ms: i64,
}

impl Kept {
    pub fn new(value: Option<Vec<u8>>, read_ms: i64) -> Self {
        Self { value: value.map(Rc::new), read_ms, changed_ms: read_ms, reshaped_ms: 0 }
    }

    pub fn bytes(&self) -> Option<&[u8]> {
        self.value.as_deref().map(Vec::as_slice)
    }

    pub fn age(&self, now_ms: i64) -> i64 {
        now_ms.saturating_sub(self.read_ms)
    }
}

/// One instance's copies of one store's entries. What has gone longest unused is dropped first.
#[derive(Default)]
pub struct Memory {
    young: RefCell<BTreeMap<String, Kept>>,
    old: RefCell<BTreeMap<String, Kept>>,
    young_bytes: Cell<usize>,
    /// The configuration that was loaded last is a last good copy.
    pub(crate) holds_bundle: Cell<bool>,
}

impl Memory {
    pub(crate) fn get(&self, key: &str) -> Option<Kept> {
        if let Some(kept) = self.young.borrow().get(key) {
            return Some(kept.clone());
        }
        let kept = self.old.borrow().get(key)?.clone();
        self.put(key, kept.clone());
        Some(kept)
    }

    pub(crate) fn put(&self, key: &str, kept: Kept) {
        let size = |kept: &Kept| OVERHEAD_BYTES + key.len() + kept.value.as_ref().map_or(0, |value| value.capacity());
        if self.young_bytes.get() >= GENERATION_BYTES {
            self.old.replace(self.young.take());
            self.young_bytes.set(0);
        }
        let bytes = self.young_bytes.get() + size(&kept);
        let replaced = self.young.borrow_mut().insert(key.into(), kept);
        self.young_bytes.set(bytes.saturating_sub(replaced.as_ref().map_or(0, size)));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_is_bounded_and_keeps_what_is_in_use() {
        let (memory, entry) = (Memory::default(), Kept::new(Some(vec![0; 1 << 16]), 0));
        memory.put("hot", entry.clone());
        for index in 0..5000 {
            memory.put(&index.to_string(), entry.clone());
            assert!(memory.get("hot").is_some());
            let count = memory.young.borrow().len() + memory.old.borrow().len();
            assert!(count << 16 <= 2 * GENERATION_BYTES, "{count} entries");
        }
        assert!(memory.get("0").is_none() && memory.get("4800").is_some());
    }
}
