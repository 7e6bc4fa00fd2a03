//! Which keys go to the edge with a table. A table only saves time, and every fresh instance reads them all.

use std::cmp::Reverse;

use catgate_core::config::{Bundle, Key, KeyMaterial};
use catgate_core::token::key_table;

use crate::files::to_json;

const MOST_TABLES: usize = 6;
/// Under the least that any platform takes, so that tables never make a bundle too large to deploy.
const ROOM_BYTES: usize = 100_000;

/// Leaves tables on the newest keys that are wanted, as far as there is room, and on no others. Call it again after
/// adding to a bundle. `is_wanted` is given the index of the key's issuer.
pub fn choose_key_tables(bundle: &mut Bundle, is_wanted: impl Fn(usize, &Key) -> bool) {
    let mut wanted = Vec::new();
    for (issuer_index, issuer) in bundle.issuers.iter_mut().enumerate() {
        let mut own = Vec::new();
        for (index, key) in issuer.keys.iter_mut().enumerate() {
            let (is_wanted, built) = (is_wanted(issuer_index, key), key.table.take());
            if is_wanted && let KeyMaterial::Es256(point) = &key.material {
                own.push((key.nbf, index, (built, point.clone())));
            }
        }
        own.sort_by_key(|&(nbf, index, _)| Reverse((nbf, index)));
        wanted.extend(own.into_iter().enumerate().map(|(age, (_, index, source))| (age, issuer_index, index, source)));
    }
    // Every issuer's newest key, then every issuer's second newest, and so on.
    wanted.sort();

    let mut bytes = to_json(bundle).len();
    for (_, issuer, key, (built, point)) in wanted.into_iter().take(MOST_TABLES) {
        let Some(table) = built.or_else(|| key_table(&point)) else { continue };
        bytes += r#","table":"""#.len() + table.len();
        bundle.issuers[issuer].keys[key].table = (bytes <= ROOM_BYTES).then_some(table);
    }
}

#[cfg(test)]
mod tests {
    use catgate_core::text::to_base64;
    use p256::ecdsa::SigningKey;
    use serde_json::{Value, json};

    use super::*;

    fn key(kid: &str, seed: u8) -> Value {
        let point = to_base64(SigningKey::from_slice(&[seed; 32]).unwrap().verifying_key().to_sec1_point(false));
        json!({ "kid": kid, "material": { "es256": point }, "nbf": seed, "exp": 1_800_000_200 })
    }

    fn issuer(name: &str, keys: Vec<Value>) -> Value {
        json!({ "name": name, "audience": "cdn", "require": [], "max_lifetime": 1000, "clock_skew": 0, "keys": keys })
    }

    #[test]
    fn a_bundle_carries_the_newest_keys_tables_and_only_where_there_is_room() {
        let with_tables = |bundle: Value| {
            let mut bundle = serde_json::from_value::<Bundle>(bundle).unwrap();
            choose_key_tables(&mut bundle, |_, _| true);
            let text = to_json(&bundle);
            let keys = bundle.issuers.into_iter().flat_map(|issuer| issuer.keys);
            (keys.filter(|key| key.table.is_some()).map(|key| key.kid).collect::<Vec<_>>().join(" "), text.len())
        };
        let many = [9, 1, 2, 3, 4, 5, 6, 7].map(|seed| key(&format!("k{seed}"), seed));
        let issuers = [issuer("us", many.into()), issuer("them", vec![key("theirs", 1)])];
        let mut bundle = json!({ "v": 1, "cdn_id": "cdn", "origin": "https://origin.example.com", "issuers": issuers });
        assert_eq!(with_tables(bundle.clone()).0, "k9 k4 k5 k6 k7 theirs");

        bundle["cdn_id"] = "x".repeat(94_000).into();
        assert_eq!(with_tables(bundle.clone()).0, "k9");
        bundle["cdn_id"] = "x".repeat(117_000).into();
        let (kids, bytes) = with_tables(bundle);
        assert!(kids.is_empty() && bytes < 119_955, "{kids} {bytes}");
    }
}
