//! The simulator's promises as a host.

#[path = "../../edge/modules/toolchain.rs"]
#[allow(dead_code, reason = "shared with the build script")]
mod toolchain;

use std::time::Duration;

use catgate_control::time::{self, DAY};
use catgate_sim::{Deployment, Limits, Options, Simulator};
use catgate_tests::edge::Edge;
use catgate_tests::origin::Origin;
use catgate_tests::project::{Project, SEGMENT};
use catgate_tests::{client, tools};

#[test]
fn a_trap_a_loop_or_a_memory_hog_costs_one_request() {
    let built =
        toolchain::build(tools::workspace(), &tools::target().join("wasm"), "catgate-test-guest", "wasm32-wasip2")
            .unwrap();
    let limits = Limits { memory_bytes: 16 << 20, deadline: Duration::from_secs(3), instances: 2, ..Limits::default() };
    let edge = Edge::with(
        Deployment::default(),
        Options { component: std::fs::read(built).unwrap().leak(), limits, ..Options::default() },
    );
    // More failures than there are instances, so a slot that leaked would show.
    for (path, status) in [("/trap", 500), ("/loop", 504), ("/allocate/17", 500), ("/trap", 500), ("/allocate/8", 200)]
    {
        assert_eq!(client::get(edge.address, path).status, status, "{path}");
        assert_eq!(client::get(edge.address, "/").text(), "1", "each request has a fresh instance");
    }
    let notices = edge.notices.all().join("\n");
    assert!(notices.contains("the component trapped") && notices.contains("passed its deadline"), "{notices}");
}

#[test]
fn only_allowed_hosts_can_be_reached() {
    let (origin, other) = (Origin::echo(), Origin::echo());
    let project = Project::with_origin(&origin.url());
    let mut deployment = Deployment::of(&project.policy()).unwrap();
    let edge = Edge::with(deployment.clone(), Options::default());
    assert_eq!((edge.get(&project.token(), SEGMENT).status, origin.take().len()), (200, 1));

    deployment.allowed_outbound_hosts = vec![other.url().parse().unwrap()];
    edge.simulator.deploy(deployment);
    assert_eq!((edge.get(&project.token(), SEGMENT).status, origin.take().len()), (502, 0));
}

#[test]
fn missing_or_broken_configuration_serves_nothing() {
    let origin = Origin::echo();
    let project = Project::with_origin(&origin.url());
    let (good, token) = (Deployment::of(&project.policy()).unwrap(), project.token());
    let edge = Edge::with(good.clone(), Options::default());
    let bundle = good.store["bundle"].clone();
    let with = |edit: &dyn Fn(&mut Deployment)| {
        let mut deployment = good.clone();
        edit(&mut deployment);
        edge.simulator.deploy(deployment);
        edge.get(&token, SEGMENT)
    };
    let stored =
        |text: String| move |deployment: &mut Deployment| drop(deployment.store.insert("bundle".into(), text.clone()));
    type Edit<'a> = &'a dyn Fn(&mut Deployment);
    let faults: [(Edit, _); 7] = [
        (&|deployment| deployment.store.clear(), "no bundle is configured"),
        (&stored(bundle[..bundle.len() / 2].into()), "cannot read the bundle"),
        (&stored(bundle.replacen(r#""v":1"#, r#""v":2"#, 1)), "format version 2"),
        (&stored(bundle.replacen('{', r#"{"a_later_rule":true,"#, 1)), "from a newer catgate"),
        (&|deployment| deployment.variables.clear(), "the secrets lack a key"),
        (
            &|deployment| drop(deployment.variables.insert("secrets".into(), r#"{"v":"hunter2"}"#.into())),
            "cannot read the secrets",
        ),
        (
            &|deployment| {
                deployment.variables.insert("bundle".into(), bundle.clone());
                deployment.store_is_down = true;
            },
            "cannot read the key-value store",
        ),
    ];
    for (fault, cause) in faults {
        let reply = with(fault);
        let record = edge.record(&reply);
        assert_eq!((reply.status, &record["reason"], &record["path"]), (503, &"unavailable".into(), &SEGMENT.into()));
        assert!(
            record["error"].as_str().unwrap().contains(cause) && !record.to_string().contains("hunter2"),
            "{record}"
        );
        assert!(!reply.text().contains(cause) && origin.take().is_empty());
    }
    let from_the_variable = with(&|deployment| {
        deployment.store.clear();
        deployment.variables.insert("bundle".into(), bundle.clone());
    });
    assert_eq!(from_the_variable.status, 200);
}

#[test]
fn edits_are_picked_up_and_a_broken_one_changes_nothing() {
    let project = Project::sample();
    let (edge, token) = (Edge::watching(&project), project.token());
    let (policy, keys) = (project.read("policy.toml"), project.read("keys.jwks.json"));

    for (file, broken, message) in [
        ("policy.toml", policy.replace("cdn_id", "cdn"), "policy.toml:4: unknown key `cdn`"),
        ("keys.jwks.json", keys[..40].into(), "keys.jwks.json`: invalid JSON"),
    ] {
        let good = project.read(file);
        project.write(file, broken);
        assert_eq!(edge.reason(&token, SEGMENT), "ok");
        let notice = edge.notices.all().pop().unwrap();
        assert!(notice.starts_with("keeping the last good policy") && notice.contains(message), "{notice}");
        project.write(file, good);
    }
    project.write("policy.toml", policy.replace("fastly", "akamai"));
    assert_eq!(edge.reason(&token, SEGMENT), "wrong_audience");
}

#[test]
fn a_rotated_key_overlaps_for_a_day_and_then_stops_by_itself() {
    let project = Project::sample();
    let (edge, now) = (Edge::watching(&project), time::now());
    let lasting = || project.token_with(|token| token.exp = Some(now + 2 * DAY - 60));
    let old = lasting();
    project.run(&["keys", "rotate", "--now", &now.to_string()]).ok();
    let new = lasting();
    for (at, reasons) in [(now + 60, ["ok", "ok"]), (now + DAY - 1, ["ok", "ok"]), (now + DAY, ["unknown_key", "ok"])] {
        edge.simulator.set_clock(Some(at));
        assert_eq!([edge.reason(&old, SEGMENT), edge.reason(&new, SEGMENT)], reasons);
    }
}

#[test]
fn only_the_host_says_where_the_client_is() {
    let project = Project::sample();
    let (edge, token) = (
        Edge::watching(&project),
        project.token_with(|token| token.networks = vec!["203.0.113.0/24".parse().unwrap()]),
    );
    let forged =
        edge.send("GET", &token, SEGMENT, &[("spin-client-addr", "203.0.113.7:1"), ("x-forwarded-for", "203.0.113.7")]);
    assert_eq!((forged.status, &edge.record(&forged)["client_ip"]), (403, &"127.0.0.1".into()));
    edge.simulator.set_client_ip("::ffff:203.0.113.7".parse().ok());
    assert_eq!(edge.reason(&token, SEGMENT), "ok");
}

#[test]
fn the_host_header_cannot_carry_a_path() {
    let project = Project::sample();
    let host = format!("cdn.example.com/cat/{}{SEGMENT}?", project.token());
    let edge = Edge::watching(&project);
    assert_eq!(client::send(edge.address, "GET", "/other", &[("host", &host)]).status, 400);
}

#[test]
fn a_second_start_does_not_compile() {
    let cache = tempfile::tempdir().unwrap();
    let options = Options { cache: Some(cache.path().into()), ..Options::default() };
    let was_cached = || Simulator::new(Deployment::default(), options.clone()).unwrap().runtime().was_cached();
    assert_eq!([was_cached(), was_cached()], [false, true]);
}
