//! The ranges of the segments in one file, from its `sidx` box (ISO/IEC 14496-12, 8.16.3).

use super::listing::sample;

/// A sample of the ranges. `bytes` came from `offset` in the file, and hold the box.
pub fn subsegments(bytes: &[u8], offset: u64, wanted: u64) -> Option<Vec<(u64, u64)>> {
    let all = indexed(bytes, offset)?;
    Some(sample(all.len() as u64, wanted, false).into_iter().map(|index| all[index as usize].0).collect())
}

/// Every range, with its length in seconds.
pub(crate) fn indexed(bytes: &[u8], offset: u64) -> Option<Vec<((u64, u64), f64)>> {
    let number = |at: usize, length: usize| {
        Some(bytes.get(at..at + length)?.iter().fold(0, |number, &byte| (number << 8) | u64::from(byte)))
    };
    let mut start = 0;
    while bytes.get(start + 4..start + 8)? != b"sidx" {
        start += number(start, 4).filter(|&size| size >= 8)? as usize;
    }
    let width = if number(start + 8, 1)? == 0 { 4 } else { 8 };
    let after_box = offset.checked_add(start as u64 + number(start, 4)?)?;
    let mut first = after_box.checked_add(number(start + 20 + width, width)?)?;
    let (table, mut ranges) = (start + 24 + 2 * width, Vec::new());
    for index in 0..number(table - 2, 2)? as usize {
        let end = first.checked_add((number(table + 12 * index, 4)? & 0x7fff_ffff).max(1))?;
        let seconds = number(table + 12 * index + 4, 4)? as f64 / number(start + 16, 4)?.max(1) as f64;
        ranges.push(((first, end - 1), seconds));
        first = end;
    }
    Some(ranges)
}
