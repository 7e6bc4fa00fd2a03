//! What is sent to Fastly, and in which order.

use std::os::unix::fs::PermissionsExt;
use std::sync::Arc;

use catgate_control::receipt;
use catgate_control::release::stored_bundles;
use catgate_publish::{Force, SystemClock};
use catgate_sim::{Deployment, Options};
use catgate_tests::edge::Edge;
use catgate_tests::origin::Origin;
use catgate_tests::project::{Project, SEGMENT};

use super::mock::{Mock, TOKEN};
use super::rig::{ORIGIN, Rig, add_route, copy, names, project, revoke, write_rights};

#[test]
fn the_command_fills_the_stores_and_an_edge_runs_from_them() {
    let (origin, mock) = (Origin::echo(), Mock::new(Arc::new(SystemClock)));
    let project = project(&origin.url());
    revoke(&project, 0..200);
    let publish = ["publish", "--target", "fastly", "--api", &mock.url, "--credential-file", "token"];

    project.write("token", "a-wrong-token-77");
    let refused = project.run(&publish).error();
    assert!(
        refused.contains("401") && refused.contains("`global` scope") && !refused.contains("wrong-token"),
        "{refused}"
    );
    project.write("token", format!("\u{feff}{TOKEN}\r\n"));
    let missing = project.run(&[&publish[..], &["--kv-store", "other"]].concat()).error();
    assert!(missing.contains("no kv store called `other`"), "{missing}");

    let mut from_environment = project.command(&publish[..5]);
    let output = from_environment.env("FASTLY_API_TOKEN", TOKEN).output().unwrap();
    let said = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    assert!(output.status.success() && !said.contains(TOKEN), "{said}");
    assert!(
        said.starts_with("revocations: at sequence 200, 16 shards sent\npolicy: new bundle, 16 rights shards sent\n"),
        "{said}"
    );
    let (revocations, policy) =
        (["published", "batch", "revocations", "published"], ["published", "batch", "secrets", "items", "published"]);
    assert_eq!(names(&mock.writes()), [&revocations[..], &policy].concat());

    let (mut deployment, stores) = (Deployment::of(&project.policy()).unwrap(), mock.stores());
    deployment.store = stores.kv.clone().into_iter().chain(stores.config.clone()).collect();
    deployment.variables.insert("secrets".into(), stores.secrets.clone().unwrap());
    let edge = Edge::with(deployment, Options::default());
    let reason = |sub: &str| edge.reason(&project.token_with(|token| token.sub = Some(sub.into())), SEGMENT);
    assert_eq!([reason("viewer-199"), reason("viewer-200")], ["revoked", "ok"]);
    let memory = project.path("private/published/fastly-kv1/memory.json");
    assert_eq!(memory.metadata().unwrap().permissions().mode() & 0o777, 0o600);
}

#[test]
fn only_what_changed_is_sent_even_by_a_new_process() {
    let (rig, project) = (Rig::fastly(), project(ORIGIN));
    revoke(&project, 0..500);
    rig.publish(&project);
    assert_eq!(names(&rig.publish(&project)), ["published", "revocations", "published"], "only a fresh stamp");

    revoke(&project, 500..501);
    write_rights(&project, "FR");
    let writes = rig.publish(&project);
    assert_eq!(names(&writes), ["published", "batch", "revocations", "published", "published", "batch", "published"]);
    assert_eq!([1, 5].map(|index| writes[index].body.lines().count()), [1, 1]);

    add_route(&project, "new");
    assert_eq!(names(&rig.publish(&project))[3..], ["published", "items", "published"]);
    rig.assert_has(&project);
}

#[test]
fn the_release_before_stays_across_restarts_and_unnamed_parts_go() {
    let (rig, project) = (Rig::fastly(), project(ORIGIN));
    rig.mock.stores().config.insert("bundle_notes".into(), "the operator's own".into());
    project.add_routes("channel", 300);
    let mut bundles = Vec::new();
    for release in ["first", "second", "third"] {
        project.write("secret", format!("the {release} release's secret"));
        bundles.insert(0, project.policy().bundle_json());
        rig.publish(&project);
        rig.publish(&project);
        project.build("fastly").ok();

        let stores = rig.mock.stores();
        assert!(stored_bundles(&stores.config) == bundles[..bundles.len().min(2)], "{release}");
        let mut built: std::collections::BTreeMap<String, String> =
            serde_json::from_str(&project.read("fastly/local/config.json")).unwrap();
        built.insert("bundle_notes".into(), "the operator's own".into());
        assert!(built.len() >= 4 && stores.config == built, "the same entries as `catgate build` makes");
        assert_eq!(stores.secrets, Some(project.read("fastly/secrets.json")));
    }
}

#[test]
fn a_step_that_would_stop_the_picture_is_refused_and_revocations_still_go() {
    let (rig, deployed) = (Rig::fastly(), project(ORIGIN));
    deployed.build("fastly").ok();
    rig.load_build(&deployed);
    let refused = |edit: &dyn Fn(&Project), words: &str| {
        let edited = copy(&deployed);
        edit(&edited);
        let refusal = rig.refusal(&edited);
        assert!(refusal.contains(words), "{refusal}");
        assert_eq!(names(&rig.mock.writes()), ["published", "revocations", "published"]);
    };
    let move_origin =
        |project: &Project, to: &str| project.write("policy.toml", project.read("policy.toml").replace(ORIGIN, to));
    refused(&|project| project.write("secret", "a secret with no overlap"), "publish the policy that is deployed");
    refused(&|project| move_origin(project, "https://new.example.com"), "a new site, https://new.example.com");
    refused(&|project| move_origin(project, "."), "needs a folder as its origin, which Fastly lacks");
    refused(&|project| project.add_routes("route", 4000), "Fastly has room for 119955");

    // The token service signs with no key that a refusal has kept from the store.
    let (policy, kid) = (deployed.path("policy.toml"), &deployed.policy().bundle.issuers[0].keys[0].kid);
    move_origin(&deployed, "https://new.example.com");
    rig.refusal(&deployed);
    assert!(receipt::store_without(&policy, kid).unwrap().is_some());
    rig.forcing(&deployed, Force { policy: true, revocations: false }).once().unwrap();
    assert_eq!(receipt::store_without(&policy, kid).unwrap(), None);
    rig.assert_has(&deployed);
}

#[test]
fn a_large_list_goes_in_batches_and_a_failed_upload_goes_on_from_where_it_was() {
    let (rig, project) = (Rig::fastly(), project(ORIGIN));
    let line = |index| format!(r#"{{"sequence":{index},"at":0,"kind":"token","id":"{index:01000}"}}"#) + "\n";
    project.write("revocations.jsonl", "{\"version\":1}\n".to_owned() + &(1..=5000).map(line).collect::<String>());
    let mut batches = 0;
    rig.mock.intercept(move |call| {
        batches += usize::from(call.name() == "batch");
        (call.name() == "batch" && batches == 2).then_some(super::mock::Fault::Dropped)
    });
    let writes = rig.publish(&project);
    let sent: Vec<_> =
        writes.iter().filter(|call| call.name() == "batch").map(|call| call.body.lines().count()).collect();
    assert_eq!((sent.len(), sent[0] + sent[2] + sent[3], sent[1]), (5, 256, sent[2]), "{sent:?}");
    rig.assert_has(&project);
}

#[test]
fn readers_are_spared_the_wait_for_a_write_only_where_an_old_copy_does_no_harm() {
    let lagging = |writes: Vec<super::mock::Call>| {
        let lags = |call: &&super::mock::Call| {
            call.target.contains("background_fetch") || call.body.contains(r#""background_fetch":true"#)
        };
        writes.iter().filter(lags).map(|call| call.name().to_owned()).collect::<Vec<_>>()
    };
    let (rig, project) = (Rig::fastly(), project(ORIGIN));
    rig.publish(&project);
    revoke(&project, 0..200);
    assert_eq!(lagging(rig.publish(&project)), [""; 0], "the head names new shards");
    revoke(&project, 200..201);
    assert_eq!(lagging(rig.publish(&project)), ["revocations"], "an edge would keep an old shard");
    project.extend_policy("[revocation]\non_stale = \"deny\"");
    revoke(&project, 201..202);
    assert_eq!(lagging(rig.publish(&project)), [""; 0], "an old stamp would refuse a viewer");
    assert!(!rig.said.all().iter().any(|line| line.contains("something other")), "{:#?}", rig.said.all());
}
