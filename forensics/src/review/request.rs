//! What the rules need of one record, in a few bytes with no strings.

use std::hash::{BuildHasher, Hash};

use rustc_hash::FxBuildHasher;

use super::address::Address;
use super::holders::NOBODY;
use super::settings::Settings;
use crate::logs::{Record, Text};

/// The fields sort as the rules read them: by time, with ties broken as the SQL breaks them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Request {
    pub ms: i64,
    pub address: Address,
    pub verdict: Verdict,
    /// A segment's number, and a hash of the rest of its path.
    pub number: u64,
    pub track: u32,
    /// Hashes of `token_id` and `request_id`.
    pub token: u32,
    pub id: u32,
    pub file: File,
    /// Zero where it is unknown, like `country`.
    pub asn: u32,
    pub country: [u8; 2],
    /// A place in [`NETWORK_KINDS`].
    pub network_kind: u8,
    pub holder: u32,
    pub outcome: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Verdict {
    Allowed,
    Expired,
    Forged,
    Refused,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum File {
    Manifest,
    /// It has a number, and the viewer got it.
    Segment,
    Other,
}

/// From unknown to the kinds whose addresses say least about the viewer.
pub const NETWORK_KINDS: [&str; 7] = ["", "clean", "hosting", "proxy", "vpn", "tor", "relay"];

/// Whom findings are about: a holder, or with no verified token, an address.
pub type Subject = (u32, Address);

impl Request {
    pub fn new(record: &Record, holder: u32, outcome: u32, settings: Settings) -> Self {
        let (path, reason) = (&*record.path.0, &*record.reason.0);
        let verdict = match reason {
            _ if record.is_allowed() => Verdict::Allowed,
            "expired" => Verdict::Expired,
            "bad_signature" | "unknown_key" | "malformed" => Verdict::Forged,
            _ => Verdict::Refused,
        };
        let is_delivered = verdict == Verdict::Allowed && record.status.is_none_or(|status| status < 300);
        let (file, number, track) = match numbered(path.as_bytes()) {
            _ if path.ends_with(".m3u8") || path.ends_with(".mpd") => (File::Manifest, 0, hash(path)),
            Some((number, rest)) if is_delivered => (File::Segment, number, hash(rest)),
            _ => (File::Other, 0, hash(path)),
        };
        let network = match Text::of(&record.network) {
            "" if reason == "vpn" => "vpn",
            network => network,
        };
        Self {
            ms: record.ts,
            address: record.client_ip.into(),
            verdict,
            number,
            track,
            token: if settings.one_player { 0 } else { hash(Text::of(&record.token_id)) },
            id: hash(Text::of(&record.request_id)),
            file,
            asn: record.asn.unwrap_or(0),
            country: Text::of(&record.country).as_bytes().try_into().unwrap_or_default(),
            network_kind: NETWORK_KINDS.iter().position(|&kind| kind == network).unwrap_or(0) as u8,
            holder,
            outcome,
        }
    }

    pub fn subject(&self) -> Subject {
        (self.holder, if self.holder == NOBODY { self.address.subscriber() } else { Address::UNKNOWN })
    }

    pub fn is_allowed(&self) -> bool {
        self.verdict == Verdict::Allowed
    }
}

/// Sorts one subject's requests, moves one of each to the front, and says how many those are.
pub fn sort_distinct(requests: &mut [Request]) -> usize {
    requests.sort();
    let mut distinct = 0;
    for index in 0..requests.len() {
        if distinct == 0 || requests[index] != requests[distinct - 1] {
            requests[distinct] = requests[index];
            distinct += 1;
        }
    }
    distinct
}

/// The last number in a file's name before its extension, and the path on either side of it.
fn numbered(path: &[u8]) -> Option<(u64, [&[u8]; 2])> {
    let name = path.iter().rposition(|&byte| byte == b'/').map_or(0, |slash| slash + 1);
    let stem = path[name..].iter().rposition(|&byte| byte == b'.').map_or(path.len(), |dot| name + dot);
    let end = name + path[name..stem].iter().rposition(u8::is_ascii_digit)? + 1;
    let start = path[..end].iter().rposition(|byte| !byte.is_ascii_digit()).map_or(0, |other| other + 1);
    let number = || path[start..end].iter().fold(0, |number, digit| 10 * number + u64::from(digit - b'0'));
    (end - start <= 19).then(|| (number(), [&path[..start], &path[end..]]))
}

fn hash(value: impl Hash) -> u32 {
    let hash = FxBuildHasher.hash_one(value);
    (hash ^ hash >> 32) as u32
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_segments_number_is_the_last_in_its_name() {
        let number = |path: &str| numbered(path.as_bytes()).map(|(number, _)| number);
        let paths = ["/t1/720p_007.m4s", "/t1/9", "/a.b/5_x.ts", "/t1/init.mp4", "/t1/", "/99999999999999999999.ts"];
        assert_eq!(paths.map(number), [Some(7), Some(9), Some(5), None, None, None]);
    }
}
