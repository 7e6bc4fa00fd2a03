//! Listing, batching and undoing revocations, and what of that the back end may do.

use catgate_tests::edge::Edge;
use catgate_tests::project::{MASTER, Project};
use catgate_tests::service::{Api, Service, eventually};
use serde_json::{Value, json};

use super::{error, text};

/// By the edge, with the journal as it is now.
fn plays(project: &Project, issued: &[&Value]) -> Vec<bool> {
    let edge = Edge::watching(project);
    issued.iter().map(|issued| edge.reason(text(&issued["token"]), MASTER) == "ok").collect()
}

fn sign_out(api: &Api, route: &str, body: Value) -> String {
    let answer = api.as_backend("POST", &format!("/v1/sign-outs{route}"), body);
    if answer.0 == 200 { "done".into() } else { error(answer) }
}

fn ids((status, listed): (u16, Value)) -> Vec<Value> {
    assert_eq!(status, 200, "{listed}");
    listed["revocations"].as_array().unwrap().iter().map(|change| change["id"].clone()).collect()
}

#[test]
fn the_back_end_signs_out_a_playback_session_or_an_account_and_takes_it_back() {
    let project = Project::sample();
    let service = Service::start(&project, &[]);
    let [phone, television, bob] = ["alice", "alice", "bob"].map(|account| service.mint_for(account));
    assert_eq!(sign_out(&service, "", json!({ "account": "bob", "session": phone["session"] })), "404 not_found");
    assert_eq!(sign_out(&service, "", json!({ "account": "alice", "session": phone["session"] })), "done");
    assert_eq!(plays(&project, &[&phone, &television, &bob]), [false, true, true]);
    assert_eq!(
        error(service.as_backend("POST", "/v1/tokens/refresh", json!({ "token": phone["token"] }))),
        "403 revoked"
    );

    assert_eq!(sign_out(&service, "", json!({ "account": "alice", "note": "new password" })), "done");
    assert_eq!(plays(&project, &[&television, &bob, &service.mint_for("alice")]), [false, true, true]);
    let listed = |query: &str| ids(service.as_backend("GET", &format!("/v1/sign-outs?{query}"), Value::Null));
    assert_eq!(
        (listed("account=alice"), listed("account=bob")),
        (vec![phone["session"].clone(), phone["acct"].clone()], vec![])
    );

    assert_eq!(sign_out(&service, "/undo", json!({ "account": "alice" })), "done");
    assert_eq!(sign_out(&service, "/undo", json!({ "account": "alice" })), "404 not_found");
    assert_eq!(plays(&project, &[&phone, &television]), [false, true]);
    eventually("all three are on record", || service.audit("kind=revocation&account=alice").len() == 3);
}

#[test]
fn the_back_end_reaches_nothing_but_its_own() {
    let project = Project::sample();
    let service = Service::start(&project, &[]);
    let [pirate, later, scoped] = ["pirate", "later", "scoped"].map(|account| service.mint_for(account));
    let session = |issued: &Value| json!({ "session": issued["session"] });
    assert_eq!(service.as_admin("POST", "/v1/revocations", session(&pirate)).0, 200);
    let issuer = project.policy().bundle.issuers[0].name.clone();
    project.run(&["revoke", "--session", text(&scoped["session"]), "--issuer", &issuer]).ok();
    eventually("it has both", || ids(service.as_admin("GET", "/v1/revocations", Value::Null)).len() == 2);
    assert!(ids(service.as_backend("GET", "/v1/sign-outs", Value::Null)).is_empty());
    assert_eq!(sign_out(&service, "/undo", session(&pirate)), "403 not_yours");

    // Nor by covering another's revocation with its own, before or after, and undoing that.
    [&pirate, &later, &scoped].iter().for_each(|issued| assert_eq!(sign_out(&service, "", session(issued)), "done"));
    assert_eq!(service.as_admin("POST", "/v1/revocations", session(&later)).0, 200);
    for issued in [&pirate, &later, &scoped] {
        assert_eq!(sign_out(&service, "/undo", session(issued)), "403 not_yours");
    }
    assert_eq!(plays(&project, &[&pirate, &later, &scoped]), [false; 3]);

    let innocent = service.mint_for("innocent");
    for (body, refusal) in [
        (json!({ "key": innocent["kid"] }), "400 bad_request"),
        (json!({ "account": "innocent", "before": 4_000_000_000_i64 }), "400 bad_request"),
        (json!({ "session": "another-issuers-viewer" }), "404 not_found"),
        (json!({ "account": innocent["acct"] }), "404 not_found"),
        (json!({ "account": innocent["session"] }), "404 not_found"),
    ] {
        assert_eq!(sign_out(&service, "", body), refusal);
    }
    assert_eq!(plays(&project, &[&innocent]), [true]);
}

#[test]
fn a_batch_is_all_or_nothing_and_the_list_comes_in_pages() {
    let project = Project::sample();
    let service = Service::start(&project, &[]);
    let [alice, bob] = ["alice", "bob"].map(|account| service.mint_for(account));
    let (status, refusal) = service.as_backend(
        "POST",
        "/v1/sign-outs/batch",
        json!({ "sign_outs": [{ "account": "alice" }, { "account": "nobody" }] }),
    );
    assert_eq!((status, text(&refusal["member"])), (404, "sign_outs[1].account"));
    assert_eq!(plays(&project, &[&alice]), [true]);
    let both = json!({ "sign_outs": [{ "account": "alice" }, { "session": bob["session"] }] });
    assert_eq!(sign_out(&service, "/batch", both), "done");
    assert_eq!(plays(&project, &[&alice, &bob]), [false, false]);

    let many: Vec<_> = (0..250).map(|number| json!({ "session": format!("s{number}") })).collect();
    assert_eq!(service.as_admin("POST", "/v1/revocations/batch", json!({ "revocations": many })).0, 200);
    let page = |query: String| service.as_admin("GET", &format!("/v1/revocations?{query}"), Value::Null);
    let first = page("limit=250".into());
    let second = page(format!("after={}", first.1["next"]));
    assert!(second.1["next"].is_null());
    assert_eq!((ids(first).len(), ids(second)), (250, vec![json!("s248"), json!("s249")]));

    let undo = |body| service.as_admin("POST", "/v1/revocations/undo", body);
    assert_eq!(error(undo(json!({ "key": alice["kid"] }))), "400 bad_request");
    assert_eq!(error(undo(json!({ "account": "alice", "session": "never" }))), "404 not_found");
    assert_eq!(undo(json!({ "account": "alice", "session": bob["session"] })).0, 200);
    assert_eq!(plays(&project, &[&alice, &bob]), [true, true]);
}
