//! Tokens that do not say when they were issued.

use catgate_control::revocation::Revocations;
use catgate_control::time::{self, HOUR};
use catgate_sim::{Deployment, Options};
use catgate_tests::client;
use catgate_tests::edge::Edge;
use catgate_tests::project::{Project, SEGMENT};
use serde_json::{Value, json};

const HEADER: &str = "cta-common-access-token";

fn undated(project: &Project, exp: i64) -> String {
    let claims = vec![("acct".into(), json!("a")), ("iat".into(), Value::Null)];
    project.token_with(|token| (token.sub, token.exp, token.claims) = (Some("s".into()), Some(exp), claims))
}

fn renewed_at(edge: &Edge, time: i64, token: &str) -> String {
    edge.simulator.set_clock(Some(time));
    client::send(edge.address, "GET", SEGMENT, &[(HEADER, token)]).header(HEADER).unwrap()
}

#[test]
fn a_renewal_before_the_news_arrives_does_not_make_a_token_new() {
    let (project, now) = (Project::sample(), time::now());
    project.extend_policy("[renewal]");
    let late = Edge::with(Deployment::of(&project.policy()).unwrap(), Options::default());
    project.run(&["revoke", "--account", "a", "--now", &now.to_string()]).ok();
    let first = renewed_at(&late, now + 30, &undated(&project, now + 100));
    let second = renewed_at(&late, now + 200, &first);

    late.simulator.deploy(Deployment::of(&project.policy()).unwrap());
    assert_eq!([&first, &second].map(|token| late.reason(token, SEGMENT)), ["revoked", "revoked"]);
}

#[test]
fn a_renewal_stays_refused_after_the_lapse_however_late_the_news_was() {
    let (project, now) = (Project::sample(), time::now());
    project.extend_policy("max_lifetime = 14400\n[renewal]\nlifetime = 14400");
    let mut deployment = Deployment::of(&project.policy()).unwrap();
    let late = Edge::with(deployment.clone(), Options::default());
    project.run(&["revoke", "--session", "s", "--now", &now.to_string()]).ok();
    let renewed = renewed_at(&late, now + 4 * HOUR - 1, &undated(&project, now + 4 * HOUR));

    let (revocations, last_second) = (Revocations::open(&project.policy()).unwrap(), now + 8 * HOUR - 2);
    assert!(revocations.in_force(last_second).is_empty());
    late.simulator.set_clock(Some(last_second));
    assert_eq!(late.reason(&renewed, SEGMENT), "ok");
    deployment.store.insert("revocations".into(), revocations.snapshot(last_second).head(None));
    late.simulator.deploy(deployment);
    assert_eq!(late.reason(&renewed, SEGMENT), "revoked");
}

#[test]
fn a_policy_can_insist_on_a_time_of_issue() {
    let project = Project::sample();
    project.extend_policy("require = ['exp', 'iat']");
    let edge = Edge::watching(&project);
    let tokens = [project.token(), undated(&project, time::now() + 300)];
    assert_eq!(tokens.map(|token| edge.reason(&token, SEGMENT)), ["ok", "missing_claim"]);
}
