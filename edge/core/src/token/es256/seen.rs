//! The signatures that have verified lately.

use std::collections::HashMap;
use std::hash::{BuildHasherDefault, DefaultHasher};
use std::rc::Rc;

/// Some 3,000 ordinary tokens.
const GENERATION_BYTES: usize = 1 << 20;
/// What an entry takes besides its signed bytes, with the table's spare room.
const ENTRY_BYTES: usize = 192;

/// For each signature, the public key and the bytes. Only an issuer can add to it, so its hash needs no secret.
type Generation = HashMap<[u8; 64], (Rc<str>, Box<[u8]>), BuildHasherDefault<DefaultHasher>>;

/// A signature is forgotten once it has gone unused for a whole generation.
#[derive(Default)]
pub struct Seen {
    newer: Generation,
    newer_bytes: usize,
    older: Generation,
}

impl Seen {
    pub fn contains(&mut self, point: &Rc<str>, signed: &[u8], signature: &[u8; 64]) -> bool {
        let is_in = |generation: &Generation| {
            let is_key = |key| Rc::ptr_eq(key, point) || key == point;
            generation.get(signature).is_some_and(|(key, bytes)| is_key(key) && **bytes == *signed)
        };
        if is_in(&self.newer) {
            return true;
        }
        is_in(&self.older).then(|| self.insert(point, signed, signature)).is_some()
    }

    pub fn insert(&mut self, point: &Rc<str>, signed: &[u8], signature: &[u8; 64]) {
        if self.newer_bytes >= GENERATION_BYTES {
            (self.older, self.newer_bytes) = (std::mem::take(&mut self.newer), 0);
        }
        self.newer_bytes += ENTRY_BYTES + signed.len();
        self.newer.insert(*signature, (Rc::clone(point), signed.into()));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_is_bounded_and_keeps_what_is_in_use() {
        let (mut seen, point, signed) = (Seen::default(), "key".into(), [0; 8192 - ENTRY_BYTES]);
        let (signature, generation) =
            (|number: usize| std::array::from_fn(|index| number.to_le_bytes()[index % 4]), GENERATION_BYTES / 8192);
        for number in 0..5 * generation {
            seen.insert(&point, &signed, &signature(number));
            assert!(seen.contains(&point, &signed, &signature(0)));
            assert!(seen.newer.len() + seen.older.len() <= 2 * generation);
        }
        assert!(!seen.contains(&point, &signed, &signature(1)));
        assert!(seen.contains(&point, &signed, &signature(4 * generation)));
    }
}
