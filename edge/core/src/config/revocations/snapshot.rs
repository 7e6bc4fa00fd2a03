//! Revocations as the edge stores them: a head that every request reads, and shards for any kind that outgrows it.
//!
//! The head starts `revocations 1 <sequence> <fresh until, or -> <token shards> <session shards> <account shards>`,
//! and a shard starts `revoked 1`. Both go on with [`lines`]. A hash only picks the shard, and ids are compared whole.

use std::collections::BTreeMap;

use super::entry::{Kind, Scope};
use super::lines;
use crate::base::slot::slot_hash;

/// The store entry that holds the head.
pub const HEAD_ENTRY: &str = "revocations";

const HEAD_START: &str = "revocations 1 ";
const SHARD_START: &str = "revoked 1\n";
/// In the head's order, with the name that each has in a shard's key. Keys are few, and stay in the head.
const SHARDED: [(Kind, &str); 3] = [(Kind::Token, "token"), (Kind::Session, "session"), (Kind::Account, "account")];
/// For each kind.
const MOST_IN_HEAD: usize = 128;
/// On average.
const MOST_IN_SHARD: usize = 256;
/// The number of shards is a power of this, so it seldom changes.
const GROWTH: u32 = 16;

/// The store entries for one sequence number. Write the shards first, and then the head that names them.
#[derive(Clone, Debug)]
pub struct Snapshot {
    pub sequence: u64,
    /// A shard holds no sequence, so it changes only when its entries do.
    pub shards: BTreeMap<String, String>,
    /// From the shard counts on.
    rest_of_head: String,
}

impl Snapshot {
    /// Takes each id once.
    pub fn new<'a>(sequence: u64, entries: impl IntoIterator<Item = (Kind, &'a str, Vec<&'a Scope>)>) -> Self {
        let mut by_kind: BTreeMap<Kind, Vec<(u32, String)>> = BTreeMap::new();
        for (kind, id, scopes) in entries {
            by_kind.entry(kind).or_default().push((slot_hash(id), lines::line(kind, id, &scopes)));
        }
        let (mut shards, mut counts) = (BTreeMap::new(), Vec::new());
        for (kind, name) in SHARDED {
            let count = shard_count(by_kind.get(&kind).map_or(0, Vec::len));
            counts.push(count.to_string());
            if count == 0 {
                continue;
            }
            let mut spread = vec![Vec::new(); count as usize];
            for (hash, line) in by_kind.remove(&kind).unwrap_or_default() {
                if let Some(shard) = spread.get_mut((hash % count) as usize) {
                    shard.push(line);
                }
            }
            let joined = spread.into_iter().map(|shard| format!("{SHARD_START}{}", lines::join(shard)));
            shards.extend((0..).map(|index| shard_key(name, count, index)).zip(joined));
        }
        let in_head = lines::join(by_kind.into_values().flatten().map(|(_, line)| line).collect());
        Self { sequence, shards, rest_of_head: format!("{}\n{in_head}", counts.join(" ")) }
    }

    /// The value of [`HEAD_ENTRY`]. It goes stale at `fresh_until`, in Unix seconds, or else never.
    pub fn head(&self, fresh_until: Option<i64>) -> String {
        let fresh_until = fresh_until.map_or("-".into(), |time| time.to_string());
        format!("{HEAD_START}{} {fresh_until} {}", self.sequence, self.rest_of_head)
    }
}

/// A head that has been read from a store.
pub struct Head<'a> {
    pub sequence: u64,
    pub fresh_until: Option<i64>,
    /// For each of [`SHARDED`]. With none, that kind is in `lines`.
    shard_counts: [u32; 3],
    lines: &'a [u8],
}

impl<'a> Head<'a> {
    /// `None` if it is damaged, or from a newer catgate.
    pub fn read(entry: &'a [u8]) -> Option<Self> {
        let mut parts = entry.strip_prefix(HEAD_START.as_bytes())?.splitn(2, |&byte| byte == b'\n');
        let mut words = std::str::from_utf8(parts.next()?).ok()?.split_ascii_whitespace();
        let sequence = words.next()?.parse().ok()?;
        let fresh_until = Some(words.next()?).filter(|&word| word != "-").map(str::parse).transpose().ok()?;
        let mut count = || words.next()?.parse().ok();
        let shard_counts = [count()?, count()?, count()?];
        let lines = lines::whole(parts.next()?)?;
        words.next().is_none().then_some(Self { sequence, fresh_until, shard_counts, lines })
    }

    /// The entry that would list an id, or `None` where the head does so itself.
    pub(crate) fn shard_of(&self, kind: Kind, id: &str) -> Option<String> {
        let (name, count) = self.spread(kind).filter(|&(_, count)| count > 0)?;
        Some(shard_key(name, count, slot_hash(id) % count))
    }

    /// What the head itself lists. `None` if the line is damaged.
    pub(crate) fn scopes(&self, kind: Kind, id: &str) -> Option<Vec<Scope>> {
        if self.lines.is_empty() { Some(Vec::new()) } else { lines::find(self.lines, &lines::start(kind, id)) }
    }

    /// What a shard lists, or a former head. `None` if it is damaged.
    pub(crate) fn scopes_in(entry: &[u8], kind: Kind, id: &str) -> Option<Vec<Scope>> {
        match entry.strip_prefix(SHARD_START.as_bytes()) {
            Some(shard) => lines::find(lines::whole(shard)?, &lines::start(kind, id)),
            None => Head::read(entry).filter(|head| head.shard_of(kind, id).is_none())?.scopes(kind, id),
        }
    }

    pub(crate) fn is_shaped_like(&self, other: &Head) -> bool {
        self.shard_counts == other.shard_counts
    }

    /// Where a copy of this head belongs, for each kind that it lists itself and that `next` has in shards.
    pub(crate) fn places_left_by(&self, next: &Head) -> Vec<String> {
        let counts = self.shard_counts.into_iter().zip(next.shard_counts);
        let moved = SHARDED.into_iter().zip(counts).filter(|&(_, (here, there))| here == 0 && there > 0);
        moved.map(|((_, name), _)| shard_key(name, 0, 0)).collect()
    }

    /// Each place that has listed an id of a sharded kind, under any number of shards.
    pub(crate) fn places_of(&self, kind: Kind, id: &str) -> Vec<String> {
        let Some((name, _)) = self.spread(kind) else { return Vec::new() };
        let counts = [0, GROWTH, GROWTH.pow(2), GROWTH.pow(3), GROWTH.pow(4)];
        counts.map(|count| shard_key(name, count, slot_hash(id).checked_rem(count).unwrap_or(0))).into()
    }

    fn spread(&self, kind: Kind) -> Option<(&'static str, u32)> {
        let mut counts = SHARDED.into_iter().zip(self.shard_counts);
        counts.find(|&((named, _), _)| named == kind).map(|((_, name), count)| (name, count))
    }
}

fn shard_count(ids: usize) -> u32 {
    let mut count = if ids > MOST_IN_HEAD { GROWTH } else { return 0 };
    while ids > count as usize * MOST_IN_SHARD {
        count *= GROWTH;
    }
    count
}

fn shard_key(name: &str, count: u32, index: u32) -> String {
    format!("revoked_{name}_{count}_{index}")
}
