//! The real Worker under workerd, on what `catgate publish` sent to the mock of Cloudflare's API.

use catgate_tests::hosts::workerd::{self, Front};
use catgate_tests::origin::Origin;
use catgate_tests::project::{Project, SEGMENT};
use catgate_tests::publish::rig::{Rig, revoke};
use serde_json::{Value, json};

use super::viewer;

#[test]
fn the_worker_runs_on_the_published_secret_key_and_shards() {
    let (origin, rig) = (Origin::echo(), Rig::workers());
    let project = Project::with_origin(&origin.url().replace("127.0.0.1", "localhost"));
    project.build("workers").ok();
    rig.publish(&project);
    // None of this is in the build.
    project.run(&["keys", "rotate", "--alg", "hs256", "--kid", "second"]).ok();
    revoke(&project, 0..200);
    rig.publish(&project);

    // workerd's stand-in for the namespace serves these files.
    let held = rig.held();
    let entries: Value = held.kv.iter().map(|(key, value)| json!({ "key": key, "value": value })).collect();
    project.write("workers/data.json", entries.to_string());
    project.write("workers/bundle", &held.config["bundle"]);
    project.write("workers/secrets.json", held.secrets.unwrap());
    let server = workerd::start(&project.path("workers"), Front::Nothing);
    for (index, reason) in [(199, "revoked"), (200, "ok")] {
        let record = server.record(&server.get(&viewer(&project, index), SEGMENT));
        assert_eq!((&record["reason"], &record["kid"]), (&json!(reason), &json!("second")), "{record}");
    }
}
