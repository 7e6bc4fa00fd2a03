//! The real modules, when their stores fail.

use std::time::Duration;

use catgate_tests::hosts::cache::Cache;
use catgate_tests::hosts::workerd::{self, Front};
use catgate_tests::hosts::{Server, viceroy};
use catgate_tests::origin::Origin;
use catgate_tests::project::{Project, SEGMENT};
use serde_json::json;

/// Past the time for which a copy stands in for a working store.
const EXPIRY: Duration = Duration::from_secs(10);

/// A project with rights and sharded revocations, with a good token and a revoked one.
fn project(origin: &Origin) -> (Project, [String; 2]) {
    let project = Project::with_origin(&origin.url());
    project.write(
        "rights.jsonl",
        r#"{"content_id":"title_12345","availability":[{"territory":"US","start_at":"2026-01-01T00:00:00Z","end_at":null}]}"#,
    );
    project.extend_policy(
        "[[route]]\npath = \"/vod/*/\"\nrights = \"rights.jsonl\"\non_unknown = \"allow\"\non_outage = \"allow\"",
    );
    project.write("sessions.txt", (0..200).map(|number| format!("gone{number}\n")).collect::<String>());
    project.run(&["revoke", "--session-file", "sessions.txt"]).ok();
    let tokens = ["playing", "gone7"].map(|sub| project.token_with(|token| token.sub = Some(sub.into())));
    (project, tokens)
}

/// The status for each token, and whether both were decided on a last good copy.
fn ask(server: &Server, tokens: &[String; 2]) -> ([u16; 2], bool) {
    let replies = tokens.each_ref().map(|token| server.get(token, SEGMENT));
    let is_held = replies.iter().all(|reply| server.record(reply)["flags"].to_string().contains("last_good_copy"));
    (replies.map(|reply| reply.status), is_held)
}

#[test]
fn a_worker_goes_on_while_its_store_fails_or_hangs_and_so_does_a_new_isolate() {
    let (origin, cache) = (Origin::echo(), Cache::default());
    let (project, tokens) = project(&origin);
    project.build("workers").ok();
    let start = |cache, version| workerd::start_at(&project.path("workers"), Front::Nothing, cache, version);
    let first = start(&cache, "one");
    assert_eq!(ask(&first, &tokens), ([200, 403], false));

    std::fs::remove_file(project.path("workers/bundle")).unwrap();
    std::thread::sleep(EXPIRY);
    assert_eq!(ask(&first, &tokens), ([200, 403], true));
    assert_eq!(ask(&start(&cache, "one"), &tokens), ([200, 403], true), "from the location's cache");
    assert_eq!(ask(&start(&cache, "two"), &tokens), ([503, 503], false), "another Worker of the zone");
    assert!(cache.entries.lock().unwrap().keys().all(|(name, _)| name.as_deref() == Some("catgate")));

    project.write(&format!("workers/{}", workerd::HANG_FILE), "");
    std::thread::sleep(Duration::from_secs(3));
    assert_eq!(ask(&first, &tokens), ([200, 403], true));
}

#[test]
fn a_worker_with_nothing_kept_uses_its_deployed_bundle_if_the_policy_allows() {
    let origin = Origin::echo();
    let project = Project::with_origin(&origin.url());
    project.extend_policy("[store]\nuse_deployed_bundle = true");
    project.build("workers").ok();
    std::fs::remove_file(project.path("workers/bundle")).unwrap();
    let server = workerd::start(&project.path("workers"), Front::Nothing);
    let record = server.record(&server.get(&project.token(), SEGMENT));
    assert_eq!(
        (&record["status"], &record["flags"]),
        (&json!(200), &json!(["deployed_bundle", "revocations_unreadable"]))
    );
}

/// Viceroy cannot fail its KV Store, but it does fail a Config Store whose file is damaged.
#[test]
fn a_new_fastly_sandbox_finds_the_last_good_bundle_in_the_cache() {
    let origin = Origin::echo();
    let (project, tokens) = project(&origin);
    project.build("fastly").ok();
    let server = viceroy::start(&project.path("fastly"));
    assert_eq!(ask(&server, &tokens), ([200, 403], false));
    project.write("fastly/local/config.json", "damaged");
    std::thread::sleep(EXPIRY);
    // More than one sandbox serves.
    for _ in 0..6 {
        assert_eq!(ask(&server, &tokens), ([200, 403], true));
    }
}
