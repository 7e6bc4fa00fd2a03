//! The WMPaceInfo sidecar of ETSI TS 104 002, which gives the position of a file or of each byte range in it.

use ciborium::Value;

use crate::base::http::ByteRange;
use crate::base::limits;
use crate::base::pattern::RegexBudget;
use crate::base::reason::{Reason, Refusal};
use crate::token::value::{by_label, integer};

pub(super) const FOLDER: &str = "WMPaceInfo";
/// Some 20,000 byte ranges.
pub(super) const MOST_BYTES: usize = 256 * 1024;

const VERSION: i64 = 1;
const SEGMENTS: i64 = 2;
const FILE_SIZE: i64 = 3;
const START: i64 = 4;
const REGEX: i64 = 5;
const POSITION: i64 = 6;

#[derive(Debug, PartialEq, Eq)]
pub(super) struct Place {
    /// `None` where the sidecar says -1: unmarked, so serve A.
    pub position: Option<u64>,
    /// In a file with several positions, the only bytes that may be served.
    pub bytes: Option<ByteRange>,
}

pub(super) fn locate(mut sidecar: &[u8], file: &str, range: Option<&str>, is_head: bool) -> Result<Place, Refusal> {
    let broken = || Reason::Unavailable.because("the origin's WMPaceInfo sidecar is unusable");
    let sidecar: Value =
        ciborium::de::from_reader_with_recursion_limit(&mut sidecar, limits::NESTING).map_err(|_| broken())?;
    let (entries, size) = read(&sidecar, file).ok_or_else(broken)?;
    let position_at = |byte| entries.iter().rfind(|&&(start, _)| start <= byte).map(|&(_, position)| position);

    if let [(0, position)] = entries[..]
        && size.is_none()
    {
        return Ok(Place { position, bytes: None });
    }
    if is_head && range.is_none() {
        return Ok(Place { position: None, bytes: None });
    }
    let crosses = || {
        Reason::Watermark.because("the file has several positions, so each request needs one range inside one of them")
    };
    let bytes = ByteRange::parse(range.unwrap_or("bytes=0-"), size).ok_or_else(crosses)?;
    let position = position_at(bytes.first).ok_or_else(crosses)?;
    if entries.iter().any(|&(start, other)| (bytes.first..=bytes.last).contains(&start) && other != position) {
        return Err(crosses());
    }
    Ok(Place { position, bytes: range.map(|_| bytes) })
}

type Entries = Vec<(u64, Option<u64>)>;

/// The first byte and the position of each entry for `file`, and the file's size.
fn read(sidecar: &Value, file: &str) -> Option<(Entries, Option<u64>)> {
    let sidecar = sidecar.as_map()?;
    let unsigned = |value| u64::try_from(integer(value)?).ok();
    by_label(sidecar, VERSION).filter(|&version| integer(version) == Some(1))?;
    let segments: Vec<_> = by_label(sidecar, SEGMENTS)?.as_array()?.iter().map(Value::as_map).collect::<Option<_>>()?;
    let budget =
        RegexBudget::shared_by(segments.iter().filter(|entry| by_label(entry, REGEX).is_some()).count()).ok()?;

    let mut entries = Entries::new();
    for entry in segments {
        if let Some(pattern) = by_label(entry, REGEX)
            && !budget.compile(pattern.as_text()?, file.len()).ok()?.is_match(file)
        {
            continue;
        }
        let position = integer(by_label(entry, POSITION)?).filter(|&position| position >= -1)?;
        entries.push((by_label(entry, START).map_or(Some(0), unsigned)?, position.try_into().ok()));
    }
    let size = by_label(sidecar, FILE_SIZE).map_or(Some(None), |size| unsigned(size).map(Some))?;
    (!entries.is_empty() && entries.is_sorted_by(|earlier, later| earlier.0 < later.0)).then_some((entries, size))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::token::value::to_cbor;

    fn ranged() -> Vec<u8> {
        let entry = |start: i64, position: i64| {
            Value::Map(vec![(START.into(), start.into()), (POSITION.into(), position.into())])
        };
        let entries = vec![entry(0, -1), entry(100, 0), entry(200, 1), entry(250, 1)];
        to_cbor(&Value::Map(vec![(1.into(), 1.into()), (2.into(), entries.into()), (3.into(), 300.into())]))
    }

    #[test]
    fn a_discrete_file_has_one_position() {
        let place =
            |hex| locate(&hex::decode(hex).unwrap(), "a.m4s", Some("bytes=0-1"), false).map(|place| place.position);
        assert_eq!(place("a201010281a1061821"), Ok(Some(33)));
        assert_eq!(place("a201010281a10620"), Ok(None));
        for broken in ["", "a201020281a10600", "a201010280", "a201010281a10621", "a201010282a10600a10601"] {
            assert_eq!(place(broken).unwrap_err().reason, Reason::Unavailable, "{broken}");
        }
    }

    #[test]
    fn a_range_must_stay_inside_one_position() {
        let place = |range| {
            locate(&ranged(), "a.mp4", range, false)
                .ok()
                .map(|place| (place.position, place.bytes.unwrap().to_string()))
        };
        assert_eq!(place(Some("bytes=0-99")), Some((None, "bytes=0-99".into())));
        assert_eq!(place(Some("bytes=100-199")), Some((Some(0), "bytes=100-199".into())));
        // The file may have grown past its sidecar, so the end is pinned.
        assert_eq!(place(Some("bytes=210-")), Some((Some(1), "bytes=210-299".into())));
        assert_eq!(place(Some("bytes=-10")), Some((Some(1), "bytes=290-299".into())));
        for crossing in [
            None,
            Some("bytes=0-"),
            Some("bytes=99-100"),
            Some("bytes=-101"),
            Some("bytes=0-1,100-101"),
            Some("bytes=300-"),
        ] {
            assert_eq!(place(crossing), None, "{crossing:?}");
        }
    }
}
