//! The checks, in the order that they are shown.

use url::Url;

use super::{caching, cors, guard, ranges};
use crate::report::{Check, Level};
use crate::walk::Walk;

/// Adds their findings to the walk's. `origins` are beside the policy's. With no manifest there is nothing to check.
pub(crate) fn run(walk: &mut Walk, origins: &[Url]) -> Vec<Check> {
    if walk.served.is_empty() {
        return Vec::new();
    }
    let token = guard::without_token(walk);
    let is_guarded = token.result == Level::Pass;
    let outcomes = [
        ("token", token),
        ("origin", guard::round_the_edge(walk, origins)),
        ("cors", cors::check(walk)),
        ("ranges", ranges::check(walk)),
        ("caching", caching::check(walk, is_guarded)),
    ];
    let checks = outcomes.into_iter().map(|(name, outcome)| {
        outcome.findings.into_iter().for_each(|(finding, url)| walk.note(finding, &url));
        Check { name, result: outcome.result, detail: outcome.detail }
    });
    checks.collect()
}
