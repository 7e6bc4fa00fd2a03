//! Which of its keys' tables a bundle is written with. A table only saves time, and every fresh instance reads them all.

use std::cmp::Reverse;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::Bundle;

const MOST_TABLES: usize = 6;
/// Under the least that any platform takes, so that tables never make a bundle too large to deploy.
const ROOM_BYTES: usize = 100_000;

impl Serialize for Bundle {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut trimmed = self.clone();
        let mut tables = Vec::new();
        for (issuer_index, issuer) in trimmed.issuers.iter_mut().enumerate() {
            let keys = issuer.keys.iter_mut().enumerate();
            let mut own: Vec<_> = keys.filter_map(|(index, key)| Some((key.nbf, index, key.table.take()?))).collect();
            own.sort_by_key(|&(nbf, index, _)| Reverse((nbf, index)));
            tables
                .extend(own.into_iter().enumerate().map(|(age, (_, index, table))| (age, issuer_index, index, table)));
        }
        // Every issuer's newest key, then every issuer's second newest, and so on.
        tables.sort();

        let mut bare = Vec::new();
        Self::serialize(&trimmed, &mut serde_json::Serializer::new(&mut bare)).map_err(serde::ser::Error::custom)?;
        let mut bytes = bare.len();
        for (_, issuer, key, table) in tables.into_iter().take(MOST_TABLES) {
            bytes += r#","table":"""#.len() + table.len();
            if let Some(key) = trimmed.issuers.get_mut(issuer).and_then(|issuer| issuer.keys.get_mut(key)) {
                key.table = (bytes <= ROOM_BYTES).then_some(table);
            }
        }
        Self::serialize(&trimmed, serializer)
    }
}

impl<'de> Deserialize<'de> for Bundle {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::deserialize(deserializer)
    }
}
