//! The fast verifier must agree with the stock one on every input.

use p256::ecdsa::SigningKey;
use p256::ecdsa::signature::Signer;
use p256::ecdsa::signature::hazmat::PrehashVerifier;
use p256::elliptic_curve::PrimeField;
use p256::elliptic_curve::ops::Reduce;
use p256::elliptic_curve::point::{AffineCoordinates, DecompressPoint};
use p256::{FieldBytes, ProjectivePoint, Scalar};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::*;
use crate::base::text::{from_base64, to_base64};

const ORDER: &str = "ffffffff00000000ffffffffffffffffbce6faada7179e84f3b9cac2fc632551";

static LARGE_GENERATOR: std::sync::LazyLock<Comb> =
    std::sync::LazyLock::new(|| Comb::build(LARGE, AffinePoint::GENERATOR));

/// One key under every table that the edge uses.
struct Both {
    stock: VerifyingKey,
    combs: [Comb; 2],
}

impl Both {
    fn new(point: ProjectivePoint) -> Self {
        let stock = VerifyingKey::from_affine(point.to_affine()).unwrap();
        let text = text_of(&stock);
        Self {
            stock,
            combs: [table::read(&text, &key_table(&text).unwrap()).unwrap(), Comb::build(LARGE, point.to_affine())],
        }
    }

    #[track_caller]
    fn verdict(&self, digest: FieldBytes, r: Scalar, s: Scalar) -> bool {
        let Ok(signature) = Signature::from_scalars(r, s) else { return false };
        let stock = self.stock.verify_prehash(&digest, &signature).is_ok();
        for (generator, key) in [&GENERATOR, &*LARGE_GENERATOR]
            .into_iter()
            .flat_map(|generator| self.combs.iter().map(move |key| (generator, key)))
        {
            assert_eq!(comb::verify(generator, key, &digest, &signature), Some(stock), "{digest:?} {signature:?}");
        }
        stock
    }

    /// The signature for which verification computes `u1 * G + u2 * Q`. It is valid unless that is infinity.
    #[track_caller]
    fn verdict_for(&self, u1: Scalar, u2: Scalar) -> bool {
        let sum = ProjectivePoint::GENERATOR * u1 + *self.stock.as_affine() * u2;
        let r = if sum == ProjectivePoint::IDENTITY { Scalar::ONE } else { Scalar::reduce(&sum.to_affine().x()) };
        let s = r * u2.invert().unwrap();
        self.verdict((u1 * s).to_bytes(), r, s)
    }
}

fn text_of(key: &VerifyingKey) -> String {
    to_base64(key.to_sec1_point(false))
}

fn edge_scalars() -> Vec<Scalar> {
    let powers = [1, 13, 26, 128, 255, 256, 260].map(|bits| (0..bits).fold(Scalar::ONE, |power, _| power + power));
    let positive = powers.into_iter().flat_map(|power| [power, power - Scalar::ONE]).chain([Scalar::TWO_INV]);
    positive.flat_map(|scalar| [scalar, -scalar]).collect()
}

fn scalar() -> impl Strategy<Value = Scalar> {
    let random = any::<[u8; 32]>().prop_map(|bytes| Scalar::reduce(&FieldBytes::from(bytes)));
    prop_oneof![3 => random, 1 => prop::sample::select(edge_scalars())]
}

/// A key's text, its table, and its signature of `signed`.
fn signed_by(seed: u8, signed: &[u8]) -> (String, String, Vec<u8>) {
    let key = SigningKey::from_slice(&[seed; 32]).unwrap();
    let point = text_of(key.verifying_key());
    (point.clone(), key_table(&point).unwrap(), Signer::<Signature>::sign(&key, signed).to_bytes().to_vec())
}

proptest! {
    #![proptest_config(Config { cases: 48, rng_seed: RngSeed::Fixed(8), failure_persistence: None, ..Config::default() })]

    #[test]
    fn genuine_altered_and_random_signatures(private in scalar(), nonce in scalar(), digest in any::<[u8; 32]>(), other in scalar()) {
        let (key, digest) = (Both::new(ProjectivePoint::GENERATOR * private), FieldBytes::from(digest));
        let r = Scalar::reduce(&(ProjectivePoint::GENERATOR * nonce).to_affine().x());
        let s = (Scalar::reduce(&digest) + r * private) * nonce.invert().unwrap();
        prop_assert!(key.verdict(digest, r, s));
        prop_assert!(key.verdict(digest, r, -s), "high and low s both verify");
        for (digest, r, s) in [(other.to_bytes(), r, s), (digest, other, s), (digest, r, other), (digest, -r, s), (digest, s, r)] {
            prop_assert!(!key.verdict(digest, r, s));
        }
        prop_assert!(key.verdict_for(nonce, other) || nonce + other * private == Scalar::ZERO);
    }

    #[test]
    fn a_damaged_table_changes_no_verdict(place in any::<prop::sample::Index>(), bit in 0..8_u8, cut in any::<bool>()) {
        let ((point, table, genuine), (.., forged)) = (signed_by(1, b"token"), signed_by(2, b"token"));
        let mut bytes = from_base64(&table).unwrap();
        let place = place.index(bytes.len());
        if cut { bytes.truncate(place) } else { bytes[place] ^= 1_u8 << bit }
        let damaged = to_base64(bytes);
        prop_assert!(table::read(&point, &damaged).is_none());
        prop_assert_eq!(Verifier::default().verify(&point, Some(&damaged), b"token", &genuine), Some(true));
        prop_assert_eq!(Verifier::default().verify(&point, Some(&damaged), b"token", &forged), Some(false));
    }
}

#[test]
fn infinity_and_equal_and_opposite_points() {
    for private in [Scalar::ONE, -Scalar::ONE, Scalar::from(2_u64), Scalar::TWO_INV] {
        let key = Both::new(ProjectivePoint::GENERATOR * private);
        for u2 in edge_scalars() {
            assert!(key.verdict_for(u2 * private, u2), "the two terms are equal");
            assert!(!key.verdict_for(-u2 * private, u2), "they are opposite, so the sum is infinity");
            assert!(key.verdict_for(Scalar::ZERO, u2), "the first is infinity");
        }
    }
}

#[test]
fn a_digest_or_an_x_coordinate_beyond_the_order_is_reduced() {
    let order = FieldBytes::from(<[u8; 32]>::try_from(hex::decode(ORDER).unwrap()).unwrap());
    let beyond = (1..100).map(|step| FieldBytes::from_fn(|index| order[index] + if index == 31 { step } else { 0 }));
    let sum = beyond.filter_map(|x| AffinePoint::decompress(&x, 0.into()).into_option()).next().unwrap();
    let (r, s) = (Scalar::reduce(&sum.x()), Scalar::from(7_u64));
    for digest in [order, [0xff; 32].into()] {
        let key = Both::new((sum * s - ProjectivePoint::GENERATOR * Scalar::reduce(&digest)) * r.invert().unwrap());
        assert!(key.verdict(digest, r, s));
        assert!(!key.verdict(digest, r + Scalar::ONE, s));
    }
}

#[test]
fn zero_and_out_of_range_halves_are_refused() {
    let (point, table, genuine) = signed_by(1, b"token");
    let (r, s) = genuine.split_at(32);
    for bad in [vec![0; 32], hex::decode(ORDER).unwrap(), vec![0xff; 32]] {
        for signature in [[&bad, s].concat(), [r, &bad].concat(), bad.repeat(2), bad.clone()] {
            assert_eq!(Verifier::default().verify(&point, Some(&table), b"token", &signature), Some(false));
        }
    }
    for no_key in [to_base64([0]), to_base64([[4].as_slice(), &[0; 64]].concat()), "?".into()] {
        assert_eq!(Verifier::default().verify(&no_key, Some(&table), b"token", &genuine), None);
    }
}

#[test]
fn another_keys_table_admits_none_of_its_tokens() {
    let ((point, own, genuine), (_, table, forged)) = (signed_by(1, b"token"), signed_by(2, b"token"));
    let resealed = to_base64([&from_base64(&own).unwrap()[..32], &from_base64(&table).unwrap()[32..]].concat());
    for table in [table, resealed] {
        assert_eq!(Verifier::default().verify(&point, Some(&table), b"token", &forged), Some(false));
        assert_eq!(Verifier::default().verify(&point, Some(&table), b"token", &genuine), Some(true));
    }
}

#[test]
fn a_false_table_is_forgotten_with_its_bundle() {
    let ((point, own, genuine), (_, other, forged)) = (signed_by(1, b"token"), signed_by(2, b"token"));
    let points = &from_base64(&other).unwrap()[32..];
    let (false_table, mut verifier) = (to_base64([&table::seal(&point, points), points].concat()), Verifier::default());
    verifier.verify(&point, Some(&false_table), b"token", &forged);
    assert_eq!(verifier.verify(&point, Some(&own), b"token", &forged), Some(false));
    assert_eq!(verifier.verify(&point, Some(&own), b"token", &genuine), Some(true));
}

#[test]
fn memory_vouches_only_for_the_same_bytes_under_the_same_key() {
    let ((point, table, genuine), (other_point, _, forged)) = (signed_by(1, b"token"), signed_by(2, b"token"));
    let mut verifier = Verifier::default();
    for _ in 0..2 {
        assert_eq!(verifier.verify(&point, Some(&table), b"token", &genuine), Some(true));
        assert_eq!(verifier.verify(&point, Some(&table), b"other", &genuine), Some(false));
        assert_eq!(verifier.verify(&other_point, None, b"token", &genuine), Some(false));
        assert_eq!(verifier.verify(&other_point, None, b"token", &forged), Some(true));
        assert_eq!(verifier.verify(&point, Some(&table), b"token", &forged), Some(false));
    }
    assert!(verifier.keys.iter().all(|known| known.verified == 1), "the second round came from memory");
}

#[test]
fn large_tables_are_built_only_once_earned_and_keys_are_bounded() {
    let mut verifier = Verifier::default();
    for number in 1..LARGE_AFTER + 3 {
        let signed = number.to_be_bytes();
        let (point, _, genuine) = signed_by(1, &signed);
        assert_eq!(verifier.verify(&point, None, b"other", &genuine), Some(false));
        assert_eq!(verifier.verify(&point, None, &signed, &genuine), Some(true));
        assert_eq!(verifier.large_generator.get().is_some(), number >= LARGE_AFTER);
    }
    for seed in 2..2 * MOST_KEYS as u8 {
        let (point, _, genuine) = signed_by(seed, b"token");
        assert_eq!(verifier.verify(&point, None, b"token", &genuine), Some(true));
    }
    assert_eq!(verifier.keys.len(), MOST_KEYS);
}

#[test]
fn the_built_in_table_is_the_generators() {
    let built = Comb::build(BUILT_IN, AffinePoint::GENERATOR).encode();
    if built != include_bytes!("generator.bin") {
        let path = std::env::temp_dir().join("generator.bin");
        std::fs::write(&path, built).unwrap();
        panic!("generator.bin is wrong; the right one is now at {}", path.display());
    }
}

#[test]
fn a_version_1_table_is_still_used() {
    let bundle = include_str!("../../../../../tests/formats/key-table-v1/bundle.json");
    let edge = crate::config::Edge::load(Some(bundle), None, |_| None).unwrap();
    let (point, _, genuine) = signed_by(1, b"token");
    let comb = table::read(&point, edge.bundle.issuers[0].keys[0].table.as_ref().unwrap()).unwrap();
    let signature = Signature::from_slice(&genuine).unwrap();
    assert_eq!(comb::verify(&GENERATOR, &comb, &Sha256::digest(b"token"), &signature), Some(true));
}
