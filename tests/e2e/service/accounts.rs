//! Revoking through the service, and getting from a token or a leak to an account.

use catgate_control::time::HOUR;
use catgate_service::RevokeRequest;
use catgate_tests::edge::Edge;
use catgate_tests::project::{MASTER, Project};
use catgate_tests::service::Service;
use serde_json::{Value, json};

use super::{Rig, error, exported, going_on, refusal, request, text};

#[test]
fn each_kind_of_revocation_stops_the_token_at_the_edge_and_its_refresh() {
    let project = Project::sample();
    let (service, edge) = (Service::start(&project, &[]), Edge::watching(&project));
    let innocent = service.mint_for("innocent");
    for (member, field) in [("session", "session"), ("token_id", "token_id"), ("account", "acct"), ("account", "real")]
    {
        let mut issued = service.mint_for(field);
        issued["real"] = field.into();
        let (status, answer) = service.as_admin("POST", "/v1/revocations", json!({ member: issued[field] }));
        assert_eq!(status, 200, "{answer}");
        assert_eq!(edge.reason(text(&issued["token"]), MASTER), "revoked");
        let refresh = service.as_backend("POST", "/v1/tokens/refresh", json!({ "token": issued["token"] }));
        assert_eq!(error(refresh), "403 revoked");
        // Replicas revoke an account twice if the clock passes into another second meanwhile.
        let last = answer["changes"].as_array().unwrap().last().unwrap();
        assert_eq!(&service.audit("kind=revocation").pop().unwrap()["change"], last);
        assert_eq!(edge.reason(text(&service.mint_for(field)["token"]), MASTER), "ok", "a new token after {field}");
    }
    assert_eq!(edge.reason(text(&innocent["token"]), MASTER), "ok");
    assert!(!project.journal().contains("real"));
    for (request, expected) in [
        (json!({ "account": "nobody" }), "404 not_found"),
        (json!({ "key": "no-such-key" }), "404 not_found"),
        (json!({ "token_id": innocent["token"] }), "400 bad_request"),
        (json!({ "account": "innocent", "before": 1_769_904_000_000_i64 }), "400 bad_request"),
        (json!({}), "400 bad_request"),
    ] {
        assert_eq!(error(service.as_admin("POST", "/v1/revocations", request)), expected);
    }
}

#[test]
fn a_token_from_the_second_of_a_revocation_escapes_it_and_not_the_next() {
    let rig = Rig::new("");
    let revoke = |before| {
        rig.service
            .revoke(&RevokeRequest { account: Some("alice".into()), before, ..RevokeRequest::default() })
            .unwrap()
    };
    let mut issued = rig.mint(request("alice")).unwrap();
    for _ in 0..2 {
        revoke(None);
        assert_eq!(refusal(rig.refresh(&issued)), "403 revoked");
        issued = rig.mint(request("alice")).unwrap();
        rig.refresh(&issued).unwrap();
    }
    revoke(Some(rig.clock.now() + HOUR));
    assert_eq!(refusal(rig.mint(request("alice"))), "403 revoked");
    rig.wait(HOUR);
    rig.mint(request("alice")).unwrap();
}

#[test]
fn commands_need_no_service_and_are_audited_once_there_is_one() {
    let project = Project::sample();
    assert!(project.run(&["service", "owner", "alice"]).error().contains("there is no `private/service.db`"));
    let service = Service::start(&project, &[]);
    let [alice, bob, carol] = ["alice", "bob", "carol"].map(|account| service.mint_for(account));
    let (_, owner) = service.as_admin("GET", &format!("/v1/owners/{}", text(&alice["mark"])), Value::Null);
    assert_eq!(owner, json!({ "account": "alice", "acct": alice["acct"], "title": "title_12345" }));
    drop(service);

    for id in ["session", "acct", "mark"] {
        assert_eq!(project.run(&["service", "owner", "--json", text(&alice[id])]).json()["account"], "alice");
    }
    project.run(&["revoke", "--account", "alice"]).ok();
    project.run(&["revoke", "--session", text(&bob["session"])]).ok();
    let edge = Edge::watching(&project);
    let reason = |issued: &Value| edge.reason(text(&issued["token"]), MASTER);
    assert_eq!([&alice, &bob, &carol].map(reason), ["revoked", "revoked", "ok"]);

    let service = Service::start(&project, &[]);
    let accounts: Vec<_> = service.audit("kind=revocation").iter().map(|record| record["account"].clone()).collect();
    assert_eq!(accounts, ["alice", "bob"]);

    project.run(&["revoke", "--account", "alice", "--undo"]).ok();
    assert_eq!(reason(&alice), "ok");
    assert!(!project.journal().contains("alice"));
    assert!(project.run(&["revoke", "--account", "alcie"]).stderr.contains("does not know that account"));
}

#[test]
fn a_journal_that_breaks_or_goes_back_is_noticed() {
    if catgate_tests::postgres::is_about_files() {
        return;
    }
    let rig = Rig::new("");
    let [alice, bob] = ["alice", "bob"].map(|account| rig.mint(request(account)).unwrap());
    rig.run(&["revoke", "--session", &alice.session]);
    let older = rig.project.read("revocations.jsonl");
    rig.run(&["revoke", "--session", "another"]);
    rig.wait(1);
    rig.project.write("revocations.jsonl", &older);
    rig.wait(1);
    rig.run(&["revoke", "--session", "a third"]);
    rig.wait(1);
    let kinds: Vec<_> = exported(&rig.project, &["--after", "4"]).iter().map(|record| record["kind"].clone()).collect();
    assert_eq!(kinds, ["revocation", "revocation", "revocation"]);
    assert!(rig.notices.all().concat().contains("it has lost 1 of its changes"));

    rig.project.write("revocations.jsonl", "nonsense\n");
    assert_eq!(refusal(rig.mint(going_on("alice", &alice))), "403 revoked");
    let rig = rig.restart_after(0);
    assert!(rig.notices.all().concat().contains("expected the header"));
    rig.refresh(&bob).unwrap();
    rig.project.extend_policy("[revocation]\non_stale = 'deny'");
    rig.wait(60);
    assert_eq!(refusal(rig.refresh(&bob)), "503 unavailable");
}

#[test]
fn a_leak_from_several_playback_sessions_traces_to_the_account() {
    let project = Project::sample();
    project.extend_policy(
        "[[route]]\npath = '/vod/*/'\n[route.watermark]\nidentity = 'mark'\nsegments = 'seg_{number}.m4s'\n\
         a = '{dir}/A/{file}'\nb = '{dir}/B/{file}'",
    );
    for (variant, number) in ["A", "B"].into_iter().flat_map(|variant| (0..60).map(move |number| (variant, number))) {
        project.write(&format!("media/vod/film/{variant}/seg_{number}.m4s"), variant);
    }
    let (service, edge) = (Service::start(&project, &[]), Edge::watching(&project));
    let mint = |account: &str, path: &str| service.mint(json!({ "account": account, "paths": path }));
    let leaker = "Lee, \"Sam\" Zoë";
    let sessions = ["/vod/film/", "/vod/film", "/vod/%66ilm/"].map(|path| mint(leaker, path));
    let leak: String = (0..60)
        .map(|number| edge.get(text(&sessions[number / 20]["token"]), &format!("/vod/film/seg_{number}.m4s")).text())
        .collect();
    let marks = [mint(leaker, "/vod/other/"), mint("bob", "/vod/film/"), mint("=carol", "/vod/*/")];
    assert!(marks.iter().all(|issued| issued["mark"] != sessions[0]["mark"]));
    drop(service);

    let candidates = project.run(&["service", "candidates", "--title", "film"]).ok();
    assert!(candidates.lines().count() == 4 && candidates.ends_with(",'=carol"), "{candidates}");
    project.write("candidates.csv", candidates);
    let trace =
        ["trace", "--title", "film", "--pattern", &leak, "--start", "0", "--sessions", "candidates.csv", "--json"];
    let accused = project.run(&trace).json()["accused"][0].take();
    assert_eq!([&accused["account"], &accused["agreed"]], [&json!(leaker), &json!(60)]);
}
