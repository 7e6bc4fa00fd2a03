//! Brings each subject's requests together, in bounded memory, however the log was ordered.
//!
//! Requests are dealt into piles by subject. A full pile is written to a nameless temporary file, and at the end the
//! piles are read back one at a time.

use std::hash::BuildHasher;
use std::io::{self, Read, Seek, SeekFrom, Write};

use catgate_control::{Error, Result};
use rustc_hash::FxBuildHasher;

use super::address::Address;
use super::request::{File, Request, Verdict};

const PILES: usize = 512;
const REQUEST_BYTES: usize = 64;
const BLOCK_BYTES: usize = 1024 * REQUEST_BYTES;

pub struct Store {
    piles: Vec<Pile>,
    spill: Option<std::fs::File>,
    blocks_spilled: u64,
}

#[derive(Clone, Default)]
struct Pile {
    /// Its blocks in the temporary file.
    blocks: Vec<u64>,
    newest: Vec<u8>,
}

impl Default for Store {
    fn default() -> Self {
        Self { piles: vec![Pile::default(); PILES], spill: None, blocks_spilled: 0 }
    }
}

impl Store {
    pub fn add(&mut self, request: &Request) -> Result<()> {
        let pile = &mut self.piles[FxBuildHasher.hash_one(request.subject()) as usize % PILES];
        pile.newest.extend_from_slice(&encode(request));
        if pile.newest.len() == BLOCK_BYTES {
            let spill = self.spill.take().map_or_else(tempfile::tempfile, Ok).map_err(spill_failed)?;
            self.spill.insert(spill).write_all(&pile.newest).map_err(spill_failed)?;
            pile.blocks.push(self.blocks_spilled);
            self.blocks_spilled += 1;
            pile.newest.clear();
        }
        Ok(())
    }

    pub fn for_each_subject(mut self, mut visit: impl FnMut(&mut [Request]) -> Result<()>) -> Result<()> {
        let (mut requests, mut block) = (Vec::new(), vec![0; BLOCK_BYTES]);
        for pile in self.piles {
            requests.clear();
            if let Some(spill) = &mut self.spill {
                for index in pile.blocks {
                    let start = SeekFrom::Start(index * BLOCK_BYTES as u64);
                    spill.seek(start).and_then(|_| spill.read_exact(&mut block)).map_err(spill_failed)?;
                    requests.extend(block.as_chunks().0.iter().map(decode));
                }
            }
            requests.extend(pile.newest.as_chunks().0.iter().map(decode));
            requests.sort_by_key(Request::subject);
            requests.chunk_by_mut(|one, other| one.subject() == other.subject()).try_for_each(&mut visit)?;
        }
        Ok(())
    }
}

fn spill_failed(cause: io::Error) -> Error {
    Error::file("keep a temporary file in", &std::env::temp_dir(), cause)
        .help(format!("review needs {REQUEST_BYTES} bytes for each line: set TMPDIR to a folder with room"))
}

fn encode(request: &Request) -> [u8; REQUEST_BYTES] {
    let mut bytes = [0; REQUEST_BYTES];
    bytes[0..8].copy_from_slice(&request.ms.to_ne_bytes());
    bytes[8..24].copy_from_slice(&request.address.0.to_ne_bytes());
    bytes[24..32].copy_from_slice(&request.number.to_ne_bytes());
    let words = [request.track, request.token, request.id, request.asn, request.holder, request.outcome];
    bytes[32..56].copy_from_slice(words.map(u32::to_ne_bytes).as_flattened());
    bytes[56..58].copy_from_slice(&request.country);
    bytes[58..61].copy_from_slice(&[request.verdict as u8, request.file as u8, request.network_kind]);
    bytes
}

fn decode(bytes: &[u8; REQUEST_BYTES]) -> Request {
    fn at<const LENGTH: usize>(bytes: &[u8; REQUEST_BYTES], start: usize) -> [u8; LENGTH] {
        std::array::from_fn(|index| bytes[start + index])
    }
    let word = |index: usize| u32::from_ne_bytes(at(bytes, 32 + 4 * index));
    Request {
        ms: i64::from_ne_bytes(at(bytes, 0)),
        address: Address(u128::from_ne_bytes(at(bytes, 8))),
        number: u64::from_ne_bytes(at(bytes, 24)),
        track: word(0),
        token: word(1),
        id: word(2),
        asn: word(3),
        holder: word(4),
        outcome: word(5),
        country: at(bytes, 56),
        verdict: [Verdict::Allowed, Verdict::Expired, Verdict::Forged, Verdict::Refused][usize::from(bytes[58]) % 4],
        file: [File::Manifest, File::Segment, File::Other][usize::from(bytes[59]) % 3],
        network_kind: bytes[60],
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_spilled_comes_back_whole_and_by_subject() {
        let mut random = fastrand::Rng::with_seed(1);
        let request = |ms: i64| Request {
            ms,
            address: Address(random.u128(..)),
            verdict: random.choice([Verdict::Allowed, Verdict::Expired, Verdict::Forged, Verdict::Refused]).unwrap(),
            number: random.u64(..),
            track: random.u32(..),
            token: random.u32(..),
            id: random.u32(..),
            file: random.choice([File::Manifest, File::Segment, File::Other]).unwrap(),
            asn: random.u32(..),
            country: [random.u8(..), random.u8(..)],
            network_kind: random.u8(..),
            holder: random.u32(1..4),
            outcome: random.u32(..),
        };
        let (requests, mut store): (Vec<_>, _) = ((0..9000).map(request).collect(), Store::default());
        requests.iter().for_each(|request| store.add(request).unwrap());
        assert!(store.blocks_spilled > 3);

        let mut subjects = Vec::new();
        let keep = |requests: &mut [Request]| {
            subjects.push(requests.to_vec());
            Ok(())
        };
        store.for_each_subject(keep).unwrap();
        assert_eq!(subjects.len(), 3);
        for subject in subjects {
            assert!(subject.iter().eq(requests.iter().filter(|request| request.holder == subject[0].holder)));
        }
    }
}
