//! The WMPaceInfo sidecar of ETSI TS 104 002, which gives the position of a file or of each byte range in it.

use catgate_control::{Error, Result};
use catgate_core::limits;
use catgate_core::pattern::RegexBudget;
use ciborium::Value;

/// The most that the edge reads.
const MOST_BYTES: usize = 256 * 1024;

const VERSION: i64 = 1;
const SEGMENTS: i64 = 2;
const FILE_SIZE: i64 = 3;
const START: i64 = 4;
const REGEX: i64 = 5;
const POSITION: i64 = 6;

#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Sidecar {
    /// The first byte and the position of each part, in order. Everyone gets A where there is no position.
    pub parts: Vec<(u64, Option<u64>)>,
    /// Only for a file of several parts.
    pub size: Option<u64>,
}

impl Sidecar {
    pub fn whole(position: Option<u64>) -> Self {
        Self { parts: vec![(0, position)], size: None }
    }

    /// Where the origin keeps the sidecar of the file that viewers know as `path`.
    pub fn path_of(path: &str) -> String {
        let (folder, file) = path.split_at(path.rfind('/').map_or(0, |slash| slash + 1));
        format!("{folder}WMPaceInfo/{file}")
    }

    pub fn position_at(&self, byte: u64) -> Option<u64> {
        self.parts.iter().rfind(|&&(start, _)| start <= byte)?.1
    }

    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        let entries = self.parts.iter().map(|&(start, position)| {
            let start = self.size.map(|_| (START.into(), start.into()));
            let position = (POSITION.into(), position.map_or(Value::from(-1), Value::from));
            Value::Map(start.into_iter().chain([position]).collect())
        });
        let fields = [(VERSION.into(), 1.into()), (SEGMENTS.into(), Value::Array(entries.collect()))];
        let size = self.size.map(|size| (FILE_SIZE.into(), size.into()));
        let mut bytes = Vec::new();
        match ciborium::into_writer(&Value::Map(fields.into_iter().chain(size).collect()), &mut bytes) {
            Ok(()) if bytes.len() <= MOST_BYTES => Ok(bytes),
            _ => Err(Error::new(format!("{} positions are more than one file's sidecar can hold", self.parts.len()))
                .help("use longer segments, or a file for each")),
        }
    }

    /// The entries that are for the file of this name.
    pub fn read(bytes: &[u8], file: &str) -> Option<Self> {
        let sidecar: Value = ciborium::de::from_reader_with_recursion_limit(bytes, limits::NESTING).ok()?;
        let unsigned = |map: &Value, label| u64::try_from(field(map, label)?.as_integer()?).ok();
        unsigned(&sidecar, VERSION).filter(|&version| version == 1)?;
        let mut parts = Vec::new();
        for entry in field(&sidecar, SEGMENTS)?.as_array()? {
            let fits = |pattern: &Value| {
                Some(RegexBudget::shared_by(1).ok()?.compile(pattern.as_text()?, file.len()).ok()?.is_match(file))
            };
            if field(entry, REGEX).map_or(Some(true), fits)? {
                field(entry, POSITION)?.as_integer()?;
                parts.push((unsigned(entry, START).unwrap_or(0), unsigned(entry, POSITION)));
            }
        }
        (!parts.is_empty()).then(|| Self { parts, size: unsigned(&sidecar, FILE_SIZE) })
    }
}

fn field(map: &Value, label: i64) -> Option<&Value> {
    map.as_map()?.iter().find(|(key, _)| *key == Value::from(label)).map(|(_, value)| value)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sidecars_are_written_in_deterministic_cbor_and_read_back() {
        let ranged = Sidecar { parts: vec![(0, None), (100, Some(0))], size: Some(300) };
        for (sidecar, written) in [
            (Sidecar::whole(Some(33)), "a201010281a1061821"),
            (Sidecar::whole(None), "a201010281a10620"),
            (ranged, "a301010282a204000620a204186406000319012c"),
        ] {
            assert_eq!(hex::encode(sidecar.to_bytes().unwrap()), written);
            assert_eq!(Sidecar::read(&hex::decode(written).unwrap(), "f"), Some(sidecar));
        }
    }

    #[test]
    fn one_that_the_edge_would_refuse_is_not_written() {
        let parts = (0..30_000).map(|position| (position << 20, Some(position))).collect();
        assert!(Sidecar { parts, size: Some(1 << 40) }.to_bytes().is_err());
    }
}
