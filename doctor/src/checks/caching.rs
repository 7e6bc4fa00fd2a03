//! Whether each answer may be kept for as long as it should be, and by whom.

use catgate_control::time;
use catgate_core::text::duration;

use super::outcome::{Outcome, advice};
use crate::player::Answer;
use crate::report::Finding;
use crate::walk::{Served, Walk};

pub(super) fn check(walk: &Walk, is_guarded: bool) -> Outcome {
    let site = walk.served.first().map(|manifest| manifest.answer.url.origin());
    let mut findings = Vec::new();
    for file in &walk.served {
        let is_shared = !["private", "no-store", "no-cache"].iter().any(|name| directive(&file.answer, name).is_some());
        let is_open = is_guarded && is_shared && lifetime(&file.answer) != Some(0);
        let shared = (is_open && Some(file.answer.url.origin()) == site).then(|| {
            advice(
                "shared_cache",
                "these need a token, and a shared cache may keep them for anyone",
                "Send `Cache-Control: private`, as the edge does. Check that nothing in front of it replaces that.",
            )
        });
        let faults = [stale_manifest(file), uncacheable(file, walk), shared];
        findings.extend(faults.into_iter().flatten().map(|finding| (finding, file.answer.url.clone())));
    }
    Outcome::of(findings, "no answer is kept too long, too briefly or too widely")
}

fn stale_manifest(file: &Served) -> Option<Finding> {
    let (refresh, kept) = (file.refresh?.max(1.0), lifetime(&file.answer)?);
    (kept as f64 > refresh).then(|| {
        let cause = format!("a live manifest may be cached for {}, and changes every {refresh} s", duration(kept));
        let seconds = (refresh / 2.0).floor().max(1.0);
        advice(
            "live_cached",
            cause,
            format!("Players will stall. Have the origin send `Cache-Control: max-age={seconds}`."),
        )
    })
}

fn uncacheable(file: &Served, walk: &Walk) -> Option<Finding> {
    // The edge itself forbids keeping an answer that has a new token, and hides a marked segment's lifetime.
    (file.is_media() && !(file.answer.is_from_catgate() && walk.player.renews(&file.answer))).then_some(())?;
    let shows_origin = match &walk.rehearsal {
        _ if !file.answer.is_from_catgate() => true,
        Some(it) => {
            !it.servers(&walk.player.veil.path(&file.answer.url)).is_empty()
                && it.record(&file.answer)["watermark"].is_null()
        }
        None => false,
    };
    let cause = match lifetime(&file.answer) {
        Some(0) => "these segments may not be cached, so every viewer reaches the origin",
        None if shows_origin => "these segments have no cache lifetime, so each cache must guess",
        _ => return None,
    };
    Some(advice("uncacheable", cause, "Have the origin send segments with `Cache-Control: max-age=86400`, or more."))
}

/// The most seconds for which a browser or a shared cache may use the answer without asking again.
fn lifetime(answer: &Answer) -> Option<u64> {
    if ["no-store", "no-cache"].iter().any(|name| directive(answer, name).is_some()) {
        return Some(0);
    }
    let stated = ["max-age", "s-maxage"].iter().filter_map(|name| directive(answer, name)?.parse().ok()).max();
    stated.or_else(|| {
        answer.header("expires")?;
        let now = answer.time("date").unwrap_or_else(time::now);
        Some(answer.time("expires").map_or(0, |end| (end - now).max(0).unsigned_abs()))
    })
}

/// Its value, which may be empty.
fn directive(answer: &Answer, wanted: &str) -> Option<String> {
    answer.header("cache-control")?.split(',').find_map(|directive| {
        let (name, value) = directive.split_once('=').unwrap_or((directive, ""));
        name.trim().eq_ignore_ascii_case(wanted).then(|| value.trim().trim_matches('"').into())
    })
}
