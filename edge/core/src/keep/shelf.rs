//! Copies in the location's cache. Each is its value and then four numbers, so reading one moves no bytes.

use std::rc::Rc;
use std::time::Duration;

use crate::base::host::Host;
use crate::base::memory::{Kept, Memory};

/// Starts each key, so that releases with other layouts never meet.
const VERSION: &str = "catgate_1_";
const TRAILER_BYTES: usize = 32;
/// In place of a length.
const NO_VALUE: i64 = -1;

/// The location's copy of each key, in order.
pub(super) async fn take(host: &impl Host, keys: &[&str]) -> impl Iterator<Item = Option<Kept>> {
    let keys: Vec<_> = keys.iter().map(|key| [VERSION, key].concat()).collect();
    let found = if host.has_cache() && !keys.is_empty() { host.cached(&keys).await } else { Vec::new() };
    found.into_iter().map(|entry| decode(entry?)).chain(std::iter::repeat(None))
}

/// Puts a copy in both tiers.
pub(super) async fn put(host: &impl Host, memory: &Memory, key: &str, kept: &Kept, lifetime_ms: i64) {
    memory.put(key, kept.clone());
    if host.has_cache() {
        host.cache(&[VERSION, key].concat(), encode(kept), Duration::from_millis(lifetime_ms.unsigned_abs())).await;
    }
}

fn encode(kept: &Kept) -> Vec<u8> {
    let length = kept.bytes().map_or(NO_VALUE, |bytes| bytes.len() as i64);
    let trailer = [kept.read_ms, kept.changed_ms, kept.reshaped_ms, length].map(i64::to_be_bytes);
    [kept.bytes().unwrap_or_default(), trailer.as_flattened()].concat()
}

fn decode(mut entry: Vec<u8>) -> Option<Kept> {
    let (value, trailer) = entry.split_last_chunk::<TRAILER_BYTES>()?;
    let mut numbers = trailer.as_chunks().0.iter().copied().map(i64::from_be_bytes);
    let [read_ms, changed_ms, reshaped_ms, stated] =
        [numbers.next()?, numbers.next()?, numbers.next()?, numbers.next()?];
    let length = value.len();
    entry.truncate(length);
    let value = match stated {
        NO_VALUE if length == 0 => None,
        _ if stated == length as i64 => Some(Rc::new(entry)),
        _ => return None,
    };
    Some(Kept { value, read_ms, changed_ms, reshaped_ms })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_copy_comes_back_whole_or_not_at_all() {
        for value in [None, Some(Vec::new()), Some(b"revoked 1\nend".repeat(9))] {
            let entry = encode(&Kept { changed_ms: 5, reshaped_ms: 3, ..Kept::new(value.clone(), 7) });
            let kept = decode(entry.clone()).unwrap();
            assert_eq!((kept.bytes(), kept.read_ms, kept.changed_ms, kept.reshaped_ms), (value.as_deref(), 7, 5, 3));
            assert!((0..entry.len()).all(|length| decode(entry[..length].to_vec()).is_none()));
        }
    }
}
