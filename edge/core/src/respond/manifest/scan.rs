//! The inner loops of editing. A WebAssembly module has no vector instructions, so they take eight bytes at a time.

const ONES: u64 = u64::from_le_bytes([1; 8]);

/// Where the first line ends, or else the length.
#[inline(always)]
pub(super) fn line_end(bytes: &[u8]) -> usize {
    let mut at = 0;
    loop {
        // Few bytes of text are as low as a line break, so this seldom stops early.
        while let Some(word) = bytes.get(at..).and_then(<[u8]>::first_chunk) {
            let word = u64::from_le_bytes(*word);
            let low = word.wrapping_sub(ONES * (b'\r' as u64 + 1)) & !word & (ONES << 7);
            at += low.trailing_zeros() as usize / 8;
            if low != 0 {
                break;
            }
        }
        match bytes.get(at) {
            None | Some(b'\n' | b'\r') => return at,
            Some(_) => at += 1,
        }
    }
}

/// Where the first double quote is, or else the length.
#[inline(always)]
pub(super) fn quote(bytes: &[u8]) -> usize {
    let mut at = 0;
    while let Some(word) = bytes.get(at..).and_then(<[u8]>::first_chunk) {
        let word = u64::from_le_bytes(*word) ^ (ONES * b'"' as u64);
        let zeros = word.wrapping_sub(ONES) & !word & (ONES << 7);
        at += zeros.trailing_zeros() as usize / 8;
        if zeros != 0 {
            return at;
        }
    }
    at + bytes.iter().skip(at).take_while(|&&byte| byte != b'"').count()
}

/// As `strip_prefix`, which compares a byte at a time.
#[inline(always)]
pub(super) fn after<'b>(mut bytes: &'b [u8], mut prefix: &[u8]) -> Option<&'b [u8]> {
    while let Some((wanted, more)) = prefix.split_first_chunk::<8>() {
        let (found, rest) = bytes.split_first_chunk::<8>()?;
        if u64::from_le_bytes(*found) != u64::from_le_bytes(*wanted) {
            return None;
        }
        (bytes, prefix) = (rest, more);
    }
    while let [wanted, more @ ..] = prefix {
        let [found, rest @ ..] = bytes else { return None };
        if found != wanted {
            return None;
        }
        (bytes, prefix) = (rest, more);
    }
    Some(bytes)
}

/// The bytes that mean nothing special in a URL, in HLS or in XML.
static ORDINARY: [bool; 256] = {
    let (mut table, mut byte) = ([false; 256], b'!');
    while byte <= b'~' {
        #[expect(clippy::indexing_slicing, reason = "it runs as the crate is compiled")]
        let entry = &mut table[byte as usize];
        *entry = !matches!(byte, b'/' | b'?' | b'#' | b':' | b'\\' | b'{' | b'&' | b'<' | b'"' | b'\'');
        byte += 1;
    }
    table
};

/// The length of the name of ordinary bytes at the start. One that may be a dot segment counts as none.
#[inline(always)]
pub(super) fn name(bytes: &[u8]) -> usize {
    if let [b'.' | b'%', ..] = bytes {
        return 0;
    }
    let mut at = 0;
    while let Some(&byte) = bytes.get(at)
        && matches!(ORDINARY.get(usize::from(byte)), Some(true))
    {
        at += 1;
    }
    at
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

    proptest! {
        #![proptest_config(Config { cases: 3000, rng_seed: RngSeed::Fixed(13), failure_persistence: None, ..Config::default() })]

        #[test]
        fn each_agrees_with_the_plain_loop(text in "[a\u{e}é]{0,20}[\0\t\u{c}]?[aé\"]{0,20}[\r\n]?a{0,9}", prefix in "a{0,12}") {
            let bytes = text.as_bytes();
            prop_assert_eq!(line_end(bytes), text.find(['\r', '\n']).unwrap_or(text.len()));
            prop_assert_eq!(quote(bytes), text.find('"').unwrap_or(text.len()));
            prop_assert_eq!(after(bytes, prefix.as_bytes()), bytes.strip_prefix(prefix.as_bytes()));
            prop_assert_eq!(after(bytes, &bytes[..bytes.len() / 2]), Some(&bytes[bytes.len() / 2..]));
        }
    }
}
