//! What is sent to Cloudflare, and when.

use std::io::Write;
use std::sync::Arc;

use catgate_control::receipt;
use catgate_publish::{Clock, SystemClock};
use catgate_sim::{Deployment, Options};
use catgate_tests::edge::Edge;
use catgate_tests::origin::Origin;
use catgate_tests::project::{Project, SEGMENT};

use super::mock::{ACCOUNT, Call, Fault, LAG, Mock, NAMESPACE, TOKEN};
use super::rig::{ORIGIN, Rig, add_route, copy, names, project, revoke, write_rights};

fn times(writes: &[Call], name: &str) -> Vec<i64> {
    writes.iter().filter(|call| call.name() == name).map(|call| call.at).collect()
}

/// Of each head that has ever been in the store.
fn sequences(rig: &Rig) -> Vec<u64> {
    let stores = rig.mock.stores();
    stores.history["revocations"].iter().map(|(_, head)| head.split(' ').nth(2).unwrap().parse().unwrap()).collect()
}

#[test]
fn the_command_fills_the_namespace_and_says_what_is_wrong() {
    let (mock, project) = (Mock::new(Arc::new(SystemClock)), project(ORIGIN));
    project.extend_policy("[revocation]\nmax_age = 60");
    revoke(&project, 0..200);
    let run = |token: &str, account: &str, more: &[&str]| {
        let mut command = project.command(&[&["publish", "--target", "workers"], more].concat());
        command.env("CLOUDFLARE_API_BASE_URL", format!("{}/client/v4", mock.url)).env("CLOUDFLARE_API_TOKEN", token);
        // The mock would complain of a call that took this address.
        let output =
            command.env("FASTLY_API_ENDPOINT", &mock.url).env("CLOUDFLARE_ACCOUNT_ID", account).output().unwrap();
        let said = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
        assert!(!said.contains(token), "{said}");
        (output.status.code().unwrap(), said)
    };
    for ((code, said), words) in [
        (run("a-wrong-token-77", ACCOUNT, &[]), "403"),
        (run(TOKEN, TOKEN, &[]), "32 hexadecimal digits"),
        (run(TOKEN, ACCOUNT, &["--worker", "../x"]), "is not a Worker's name"),
        (run(TOKEN, ACCOUNT, &["--worker", "other"]), "wrangler deploy"),
        (run(TOKEN, ACCOUNT, &["--worker", "unbound"]), "no KV namespace"),
        (run(TOKEN, ACCOUNT, &["--sqlite", "a.db"]), "go with `--target spin`"),
    ] {
        assert!(code == 2 && said.contains(words), "{words}: {said}");
    }

    let (code, said) = run(TOKEN, ACCOUNT, &[]);
    let expected = "revocations: at sequence 200, 16 shards sent\npolicy: new bundle, 16 rights shards sent\n";
    assert!(code == 0 && said.starts_with(expected) && said.contains("too slow for a `max_age` under 240"), "{said}");
    let (revocations, policy) =
        (["published", "batch", "revocations", "published"], ["published", "batch", "secrets", "items", "published"]);
    assert_eq!(names(&mock.writes()), [&["publisher"], &revocations[..], &policy].concat());
}

#[test]
fn an_edge_that_gets_the_head_at_once_and_every_shard_late_lifts_no_revocation() {
    let (origin, rig) = (Origin::echo(), Rig::workers());
    let project = project(&origin.url().replace("127.0.0.1", "localhost"));
    let pirate = project.token_with(|token| token.sub = Some("viewer-0".into()));
    let (edge, mut watcher) = (Edge::with(Deployment::default(), Options::default()), rig.publisher(&project));
    // In the head, then in 16 shards, and then in 256. More come while the shards are on their way.
    for viewers in [0..100, 100..200, 200..201, 201..202, 202..4200, 4200..4201, 4201..4202] {
        revoke(&project, viewers);
        rig.watch(&mut watcher, 50);
    }
    rig.assert_has(&project);
    rig.assert_said("new shards take 75 seconds");

    let stores = rig.mock.stores();
    for (at, head) in &stores.history["revocations"] {
        let mut deployment = Deployment::of(&project.policy()).unwrap();
        deployment.store = stores.as_of(at - LAG).into_iter().collect();
        deployment.store.insert("revocations".into(), head.as_str().into());
        deployment.store.insert("bundle".into(), stores.kv["bundle"].as_str().into());
        edge.simulator.deploy(deployment);
        assert_eq!(edge.reason(&pirate, SEGMENT), "revoked", "{}", head.lines().next().unwrap());
    }
}

#[test]
fn only_shards_with_new_names_are_waited_for_and_revocations_go_meanwhile() {
    let (rig, project) = (Rig::workers(), project(ORIGIN));
    revoke(&project, 0..200);
    let mut watcher = rig.publisher(&project);
    rig.watch(&mut watcher, 100);
    rig.mock.writes();

    project.write("more.json", project.read("rights.json"));
    project.extend_policy("[[route]]\npath = \"/more/*/\"\nrights = \"more.json\"");
    rig.watch(&mut watcher, 10);
    revoke(&project, 200..201);
    rig.watch(&mut watcher, 5);
    assert_eq!(rig.head().0, 201);
    rig.watch(&mut watcher, 80);
    let writes = rig.mock.writes();
    assert!(times(&writes, "items")[0] - times(&writes, "batch")[0] > LAG, "{:?}", names(&writes));
    rig.assert_has(&project);
}

#[test]
fn stale_reads_of_its_own_writes_mislead_no_later_process() {
    for seed in 0..4 {
        let (rig, project) = (Rig::workers(), project(ORIGIN));
        rig.mock.stores().seed = seed * 1000;
        revoke(&project, 0..200);
        rig.publish(&project);
        for (round, territory) in ["FR", "GB", "FR", "GB"].into_iter().enumerate() {
            revoke(&project, 200 + round..201 + round);
            write_rights(&project, territory);
            let writes = rig.publish(&project);
            let batches = writes.iter().filter(|call| call.name() == "batch");
            assert_eq!(batches.map(|call| call.body.matches("\"key\":").count()).collect::<Vec<_>>(), [1, 1]);
            rig.assert_has(&project);
        }
    }
}

/// A store that holds the first folder's revocations, and a copy of that folder with ten more.
fn with_a_folder_ahead(seed: u64) -> (Rig, Project, Project) {
    let (rig, older) = (Rig::workers(), project(ORIGIN));
    rig.mock.stores().seed = seed * 1000;
    revoke(&older, 0..200);
    rig.publish(&older);
    let newer = copy(&older);
    revoke(&newer, 200..210);
    rig.settle();
    (rig, older, newer)
}

#[test]
fn whatever_reads_show_a_folder_that_is_behind_never_writes_over_one_that_is_ahead() {
    for seed in 0..6 {
        let (rig, older, newer) = with_a_folder_ahead(seed);
        // The older one is still at work, and wants to stamp the head.
        let mut watcher = rig.publisher(&newer);
        for _ in 0..24 {
            rig.watch(&mut watcher, 10);
            let mut stamper = rig.publisher(&older);
            rig.watch(&mut stamper, 10);
        }
        assert!(rig.refusal(&older).contains("the store already has 210"));
        assert!(sequences(&rig).is_sorted(), "{:?}", sequences(&rig));
        rig.assert_has(&newer);
    }
}

#[test]
fn a_run_just_after_another_folders_is_refused_although_it_could_not_see_that() {
    for seed in 0..8 {
        let (rig, older, newer) = with_a_folder_ahead(seed);
        rig.publish(&newer);
        assert!(rig.refusal(&older).contains("the store already has 210"));
        assert!(sequences(&rig).is_sorted(), "{:?}", sequences(&rig));
    }
}

#[test]
fn old_shards_that_are_loaded_by_hand_are_noticed_without_their_head() {
    let (rig, project) = (Rig::workers(), project(ORIGIN));
    revoke(&project, 0..200);
    rig.publish(&project);
    let old = rig.held().kv;
    revoke(&project, 200..201);
    let mut watcher = rig.publisher(&project);
    rig.watch(&mut watcher, 10);
    for (key, value) in old.iter().filter(|(key, _)| key.starts_with("revoked_")) {
        rig.mock.stores().put(key, value, rig.clock.now());
    }
    rig.watch(&mut watcher, 100);
    rig.assert_has(&project);
}

#[test]
fn new_keys_and_secrets_arrive_in_steps_that_no_edge_trips_on() {
    let (rig, project) = (Rig::workers(), project(ORIGIN));
    let (mut watcher, policy) = (rig.publisher(&project), project.path("policy.toml"));
    rig.watch(&mut watcher, 10);
    for kid in ["second", "third", "fourth"] {
        project.run(&["keys", "rotate", "--alg", "hs256", "--kid", kid]).ok();
        project.write("secret", format!("the {kid} release's secret"));
        rig.watch(&mut watcher, 5);
        assert!(receipt::store_without(&policy, kid).unwrap().is_some(), "the release before is on its way");
        rig.watch(&mut watcher, 75);
        assert_eq!(receipt::store_without(&policy, kid).unwrap(), None);
        rig.assert_has(&project);
    }
}

#[test]
fn a_step_that_would_stop_the_picture_is_refused() {
    let (rig, project) = (Rig::workers(), project(ORIGIN));
    project.build("workers").ok();
    rig.load_build(&project);
    let (policy, secret) = (project.read("policy.toml"), project.read("secret"));
    project.write("secret", "a secret with no overlap");
    assert!(rig.refusal(&project).contains("publish the policy that is deployed"));
    project.write("secret", secret);
    project.write("policy.toml", policy.replace(ORIGIN, "https://203.0.113.7"));
    assert!(rig.refusal(&project).contains("a Worker cannot fetch an IP address"));

    // Unlike Fastly and Spin, a Worker may reach any name.
    project.write("policy.toml", policy.replace(ORIGIN, "https://new.example.com"));
    let undeployed = r#"{"success":false,"errors":[{"code":10215,"message":"Secret edit failed."}]}"#;
    rig.mock.before_writing("secrets", || Some(Fault::Answer(400, Vec::new(), undeployed)));
    assert!(rig.refusal(&project).contains("newest version is deployed"));
    rig.publish(&project);
    rig.assert_has(&project);
}

#[test]
fn a_namespace_that_has_gone_is_not_taken_for_an_empty_one() {
    let (rig, project) = (Rig::workers(), project(ORIGIN));
    let gone = r#"{"success":false,"errors":[{"code":10013,"message":"get: 'namespace not found'"}]}"#;
    rig.mock.intercept(move |call| call.target.contains("/values/").then(|| Fault::Answer(404, Vec::new(), gone)));
    assert!(rig.refusal(&project).contains("namespace not found"));
    assert_eq!(rig.mock.writes().len(), 0);
}

#[test]
fn a_storm_of_revocations_stays_inside_the_limits_even_beside_other_programs() {
    for (other_calls, most_behind) in [(0, 10), (800, 150)] {
        let (rig, project) = (Rig::workers(), project(ORIGIN));
        rig.mock.stores().other_writes = other_calls;
        revoke(&project, 0..200);
        let mut journal = std::fs::File::options().append(true).open(project.path("revocations.jsonl")).unwrap();
        let (mut watcher, start, mut made) = (rig.publisher(&project), rig.clock.now(), 200);
        while made < 600 {
            watcher.tick();
            let due = 200 + usize::try_from((rig.clock.now() - start) / 1000).unwrap();
            while made < due {
                made += 1;
                writeln!(journal, r#"{{"sequence":{made},"at":0,"kind":"session","id":"s{made}"}}"#).unwrap();
            }
            let behind = made as u64 - rig.head().0;
            assert!(behind <= most_behind, "{behind} seconds behind, beside {other_calls} calls");
        }
    }
}

#[test]
fn the_folders_record_of_version_1_is_carried_on_from_and_a_newer_one_is_refused() {
    let (rig, project) = (Rig::workers(), project(ORIGIN));
    let record = r#"{"v":1,"folder":"ours","serial":7,"recent":{},"on_their_way":{},"witness":null,"staged":{},"unsure_until":0}"#;
    let file = format!("private/published/workers-{NAMESPACE}/writes.json");
    project.write(&file, record);
    rig.mock.stores().put("publisher", r#"{"v":1,"folder":"ours","starts":0}"#, 0);
    assert!(!names(&rig.publish(&project)).contains(&"publisher"), "the turn is still its own");
    project.write(&file, record.replace("\"v\":1", "\"v\":2"));
    add_route(&project, "new");
    assert!(rig.refusal(&project).contains("from a newer catgate"));
}
