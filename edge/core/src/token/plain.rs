//! A short cut through the CBOR that nearly all tokens are made of: integers, and strings, lists and maps of stated
//! length. It judges nothing. `ciborium` reads whatever this declines, and a test holds the two to the same result.

use ciborium::Value;

use crate::base::limits;

/// `ciborium` turns these into integers.
const BIGNUM_TAGS: [u64; 2] = [2, 3];

/// Exactly one item.
pub(super) fn read(mut bytes: &[u8]) -> Option<Value> {
    item(&mut bytes, limits::NESTING).filter(|_| bytes.is_empty())
}

fn item(bytes: &mut &[u8], levels: usize) -> Option<Value> {
    let first = *bytes.split_off_first()?;
    let argument = match first & 0x1f {
        small @ 0..24 => small.into(),
        size @ 24..28 => bytes.split_off(..1 << (size - 24))?.iter().fold(0, |sum, &byte| sum << 8 | u64::from(byte)),
        _ => return None,
    };
    let count = |most| usize::try_from(argument).ok().filter(|&count| count <= most);
    Some(match first >> 5 {
        0 => Value::Integer(argument.into()),
        1 => Value::Integer((!i64::try_from(argument).ok()?).into()),
        2 => Value::Bytes(bytes.split_off(..count(bytes.len())?)?.into()),
        3 => Value::Text(str::from_utf8(bytes.split_off(..count(bytes.len())?)?).ok()?.into()),
        4 => {
            let (mut members, levels) = (Vec::with_capacity(count(limits::LIST_MEMBERS)?), levels.checked_sub(1)?);
            for _ in 0..argument {
                members.push(item(bytes, levels)?);
            }
            Value::Array(members)
        }
        5 => {
            let (mut entries, levels) = (Vec::with_capacity(count(limits::MAP_ENTRIES)?), levels.checked_sub(1)?);
            for _ in 0..argument {
                entries.push((item(bytes, levels)?, item(bytes, levels)?));
            }
            Value::Map(entries)
        }
        6 if !BIGNUM_TAGS.contains(&argument) => Value::Tag(argument, Box::new(item(bytes, levels.checked_sub(1)?)?)),
        _ => return None,
    })
}

/// Adds a byte string, with its length in the shortest form.
pub(super) fn push_bytes(cbor: &mut Vec<u8>, bytes: &[u8]) {
    match (bytes.len() as u32).to_be_bytes() {
        [0, 0, 0, length @ 0..24] => cbor.push(0x40 | length),
        [0, 0, 0, length] => cbor.extend([0x58, length]),
        [0, 0, high, low] => cbor.extend([0x59, high, low]),
        [a, b, c, d] => cbor.extend([0x5a, a, b, c, d]),
    }
    cbor.extend_from_slice(bytes);
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::super::value::to_cbor;
    use super::*;

    fn plain_value() -> impl Strategy<Value = Value> {
        let leaf = prop_oneof![
            (any::<u64>(), 0..64).prop_map(|(number, shift)| Value::from(number >> shift)),
            (any::<i64>(), 0..64).prop_map(|(number, shift)| Value::from(number >> shift)),
            vec(any::<u8>(), 0..30).prop_map(Value::Bytes),
            ".{0,9}".prop_map(Value::Text),
        ];
        leaf.prop_recursive(4, 24, 5, |inner| {
            prop_oneof![
                vec(inner.clone(), 0..5).prop_map(Value::Array),
                vec((inner.clone(), inner.clone()), 0..5).prop_map(Value::Map),
                (4..300_u64, inner).prop_map(|(tag, value)| Value::Tag(tag, Box::new(value))),
            ]
        })
    }

    proptest! {
        #![proptest_config(Config { cases: 5000, rng_seed: RngSeed::Fixed(8), failure_persistence: None, ..Config::default() })]

        #[test]
        fn whatever_it_reads_ciborium_reads_alike(value in plain_value(), changes in vec(any::<(prop::sample::Index, u8)>(), 1..4)) {
            let mut bytes = to_cbor(&value);
            prop_assert_eq!(read(&bytes), Some(value));
            for (place, byte) in changes {
                *place.get_mut(&mut bytes) = byte;
                if let Some(ours) = read(&bytes) {
                    let mut rest = bytes.as_slice();
                    prop_assert_eq!(ours, ciborium::from_reader::<Value, _>(&mut rest).unwrap());
                    prop_assert!(rest.is_empty());
                }
            }
        }
    }

    #[test]
    fn byte_strings_are_written_as_ciborium_writes_them() {
        for length in [0, 23, 24, 255, 256, 65_535, 65_536] {
            let mut ours = Vec::new();
            push_bytes(&mut ours, &vec![7; length]);
            assert_eq!(ours, to_cbor(&Value::Bytes(vec![7; length])));
        }
    }
}
