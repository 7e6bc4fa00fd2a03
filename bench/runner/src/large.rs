//! A large catalogue and a long list of revocations.

use std::sync::Arc;

use catgate_core::revocation::{HEAD_ENTRY, Kind, Scope, Snapshot};

use crate::base::Result;
use crate::fixture::{Fixture, GEO_SERVICE};

const TITLES: usize = 100_000;
const REVOCATIONS: usize = 1_000_000;

pub fn fixture() -> Result<Fixture> {
    let availability = ["GB", "IE", "SE"]
        .map(|territory| format!(r#"{{"territory":"{territory}","start_at":"2026-01-15T00:00:00Z","end_at":null}}"#))
        .join(",");
    let title = |number| format!("{{\"content_id\":\"title_{number}\",\"availability\":[{availability}]}}\n");
    let catalogue: String = (12_345..).take(TITLES).map(title).collect();
    let settings = format!("rights = \"rights.jsonl\"\n[geo]\nservice = \"{GEO_SERVICE}\"");
    let mut fixture = Fixture::with(&settings, &[("rights.jsonl", &catalogue)])?;

    let ids: Vec<_> = (0..REVOCATIONS).map(revoked).collect();
    let scope = Scope { until: Some(fixture.now + 86_400), ..Scope::default() };
    let snapshot = Snapshot::new(1, ids.iter().map(|(kind, id)| (*kind, id.as_str(), vec![&scope])));
    let head = (HEAD_ENTRY.into(), snapshot.head(Some(fixture.now + 3600)));
    Arc::make_mut(&mut fixture.store)
        .extend(snapshot.shards.into_iter().chain([head]).map(|(name, value)| (name, value.into())));
    Ok(fixture)
}

/// A fixture in which nothing is refused would prove nothing.
pub fn check_refusals(fixture: &Fixture, plays: impl Fn(&str) -> bool) -> Result<()> {
    let mut spec = fixture.spec()?;
    spec.sub = Some(revoked(1).1);
    if plays(&spec.mint(&fixture.es256)?) { Err("a revoked session plays".into()) } else { Ok(()) }
}

fn revoked(number: usize) -> (Kind, String) {
    let id = (number as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    match number % 3 {
        0 => (Kind::Token, format!("{id:024x}")),
        1 => (Kind::Session, format!("sess_{id:016x}")),
        _ => (Kind::Account, format!("a_{id:016x}")),
    }
}
