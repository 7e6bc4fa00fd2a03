//! ES256, as cheaply as an instance's age allows: from the bundle's table at first, then from large tables of its own,
//! and for a signature that it has already verified, from memory.

mod seen;
mod table;
#[cfg(test)]
mod tests;

use std::cell::{OnceCell, RefCell};
use std::rc::Rc;

use catgate_comb::{self as comb, Comb, Shape};
use p256::AffinePoint;
use p256::ecdsa::{Signature, VerifyingKey};
use sha2::{Digest, Sha256};

use self::seen::Seen;
pub use self::table::key_table;
pub(super) use self::table::public_key;

/// 512 points, which every module carries. A test checks them, and says how to make them again.
const BUILT_IN: Shape = Shape { teeth: 10, blocks: 1 };
static GENERATOR: Comb = Comb::built_in(BUILT_IN, include_bytes!("generator.bin").as_chunks().0);

/// 2,048 points.
const LARGE: Shape = Shape { teeth: 11, blocks: 2 };
/// Large tables cost about what they would have saved by now, so an instance that ends sooner never pays for them.
const LARGE_AFTER: u32 = 128;
const MOST_KEYS: usize = 16;

thread_local! {
    /// It holds only facts about exact keys, tables and bytes, so it can outlive any bundle.
    static VERIFIER: RefCell<Verifier> = RefCell::default();
}

/// Whether `signature` holds under `point`, or `None` if that is no public key.
pub(super) fn verify(point: &str, table: Option<&str>, signed: &[u8], signature: &[u8]) -> Option<bool> {
    VERIFIER.with_borrow_mut(|verifier| verifier.verify(point, table, signed, signature))
}

#[derive(Default)]
struct Verifier {
    /// The one used last comes first.
    keys: Vec<KnownKey>,
    large_generator: OnceCell<Comb>,
    seen: Seen,
}

struct KnownKey {
    /// The point, a space and its table's seal, so that nothing learnt from a false table outlives its bundle.
    name: Rc<str>,
    key: VerifyingKey,
    comb: Option<Comb>,
    /// Forgeries do not count, so they cannot make an instance build anything.
    verified: u32,
}

impl Verifier {
    fn verify(&mut self, point: &str, table: Option<&str>, signed: &[u8], signature: &[u8]) -> Option<bool> {
        let known = recall(&mut self.keys, point, table.map_or("", table::seal_text))?;
        let Ok(bytes) = signature.try_into() else { return Some(false) };
        if self.seen.contains(&known.name, signed, bytes) {
            return Some(true);
        }
        let Ok(signature) = Signature::from_slice(signature) else { return Some(false) };

        if known.comb.is_none() {
            known.comb = table.and_then(|table| table::read(point, table));
        }
        let digest = Sha256::digest(signed);
        let generator = self.large_generator.get().unwrap_or(&GENERATOR);
        let by_comb = known.comb.as_ref().and_then(|comb| comb::verify(generator, comb, &digest, &signature));
        if !by_comb.unwrap_or_else(|| comb::verify_stock(&known.key, &digest, &signature)) {
            return Some(false);
        }
        self.seen.insert(&known.name, signed, bytes);
        known.verified = known.verified.saturating_add(1);
        if known.verified == LARGE_AFTER {
            known.comb = Some(Comb::build(LARGE, *known.key.as_affine()));
            self.large_generator.get_or_init(|| Comb::build(LARGE, AffinePoint::GENERATOR));
        }
        Some(true)
    }
}

fn recall<'k>(keys: &'k mut Vec<KnownKey>, point: &str, seal: &str) -> Option<&'k mut KnownKey> {
    match keys
        .iter()
        .position(|known| known.name.strip_prefix(point).and_then(|rest| rest.strip_prefix(' ')) == Some(seal))
    {
        Some(index) => keys.get_mut(..=index)?.rotate_right(1),
        None => {
            let key = public_key(point)?;
            keys.truncate(MOST_KEYS - 1);
            keys.insert(0, KnownKey { name: [point, " ", seal].concat().into(), key, comb: None, verified: 0 });
        }
    }
    keys.first_mut()
}
