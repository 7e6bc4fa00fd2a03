//! What a large catalogue and a long list of revocations add to a decision.

use std::sync::Arc;

use catgate_core::revocation::{HEAD_ENTRY, Kind, Scope, Snapshot};

use super::decision::{new_tokens, new_viewer};
use super::group::Group;
use crate::base::Result;
use crate::fixture::Fixture;
use crate::guest::{Call, Guest};
use crate::row::{Row, show};
use crate::timing::{interleaved, subject};

pub const GROUP: Group = Group {
    name: "scale",
    title: "With 100,000 titles and 1,000,000 revocations",
    method: "\
Each ratio is against the same request under a policy with no rights, where nothing has been revoked. The data is
synthetic. The revocations are split between tokens, sessions and accounts, so a request reads a shard of each, and one of
rights. Copying and searching them is inside the timing, as is logging the location. Waiting for the store is not.
They add the same time whatever the token, and over half of it comes with the first title and revocation.",
    run,
};

const TURNS: usize = 120;
const RUNS: usize = 15;

fn run() -> Result<Vec<Row>> {
    let (core, none) = (Guest::core()?, Fixture::new()?);
    let (least, full) = (loaded(1, 3)?, loaded(100_000, 1_000_000)?);
    let segment = |fixture: &Fixture, key| {
        Ok::<_, Box<dyn std::error::Error + Send + Sync>>(fixture.segment(&fixture.token(key)?))
    };
    let seen = |fixture| core.reused(new_viewer(fixture)?);
    let [fresh_none, fresh, new_none, new, hs256_none, hs256, seen_none, seen_least, seen] = interleaved(
        TURNS,
        RUNS,
        [
            subject(|| core.instance()?.time(&new_viewer(&none)?)),
            subject(|| core.instance()?.time(&new_viewer(&full)?)),
            new_tokens(&none, &core)?,
            new_tokens(&full, &core)?,
            core.fresh(segment(&none, &none.hs256)?),
            core.fresh(segment(&full, &full.hs256)?),
            seen(&none)?,
            seen(&least)?,
            seen(&full)?,
        ],
    )?;
    let with_least = format!(
        "{} against {}; {} with one title and three revocations",
        show(seen),
        show(seen_none),
        show(seen_least)
    );
    Ok(vec![
        Row::cost("With large data: ES256, fresh instance", fresh, fresh_none).at_most(1.2),
        Row::cost("With large data: ES256, reused instance, new token", new, new_none).at_most(1.2),
        Row::cost("With large data: ES256, reused instance, token seen", seen, seen_none)
            .at_most(1.2)
            .detail(with_least),
        Row::cost("With large data: HS256, fresh instance", hs256, hs256_none).at_most(1.2),
    ])
}

fn loaded(titles: usize, revocations: usize) -> Result<Fixture> {
    let availability = ["GB", "IE", "SE"]
        .map(|territory| format!(r#"{{"territory":"{territory}","start_at":"2026-01-15T00:00:00Z","end_at":null}}"#))
        .join(",");
    let title = |number| format!("{{\"content_id\":\"title_{number}\",\"availability\":[{availability}]}}\n");
    let catalogue: String = (12_345..).take(titles).map(title).collect();
    let mut fixture = Fixture::with("rights = \"rights.jsonl\"", &[("rights.jsonl", &catalogue)])?;

    let id = |number: usize| (number as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let ids = (0..revocations).map(|number| match number % 3 {
        0 => (Kind::Token, format!("{:024x}", id(number))),
        1 => (Kind::Session, format!("sess_{:016x}", id(number))),
        _ => (Kind::Account, format!("a_{:016x}", id(number))),
    });
    let (ids, scope) = (ids.collect::<Vec<_>>(), Scope { until: Some(fixture.now + 86_400), ..Scope::default() });
    let snapshot = Snapshot::new(1, ids.iter().map(|(kind, id)| (*kind, id.as_str(), vec![&scope])));
    let head = (HEAD_ENTRY.into(), snapshot.head(Some(fixture.now + 300)));
    Arc::make_mut(&mut fixture.store)
        .extend(snapshot.shards.into_iter().chain([head]).map(|(name, value)| (name, value.into())));

    // A fixture in which nothing is refused would prove nothing.
    let mut revoked = fixture.spec()?;
    revoked.sub = Some(ids[1].1.clone());
    let call = Call { status: 403, logged: r#""reason":"revoked""#, ..fixture.segment(&revoked.mint(&fixture.es256)?) };
    Guest::core()?.instance()?.time(&call)?;
    Ok(fixture)
}
