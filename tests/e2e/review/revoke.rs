//! `--revoke`.

use catgate_tests::logs::*;
use catgate_tests::project::{Project, SEGMENT};
use serde_json::{Value, json};

/// The ids in the journal, sorted.
pub fn revoked(project: &Project) -> Vec<String> {
    let list = project.run(&["revoke", "--list", "--json"]).ok();
    let id = |line| serde_json::from_str::<Value>(line).unwrap()["id"].as_str().unwrap().to_owned();
    let mut ids: Vec<_> = list.lines().map(id).collect();
    ids.sort();
    ids
}

#[test]
fn only_what_is_revocable_is_revoked_and_only_once() {
    let project = Project::sample();
    project.write("log", example_log());
    assert!(review(&project, &["log"]).get("revoked").is_none() && revoked(&project).is_empty());

    let id = |name: &str| if name == "no sub" { format!("token-{name}") } else { name.into() };
    let mut expected: Vec<_> =
        examples().iter().filter(|example| example.findings.contains('!')).map(|example| id(example.name)).collect();
    expected.sort();
    let report = review(&project, &["log", "--revoke", "--policy", "policy.toml"]);
    assert_eq!((report["revoked"].as_array().unwrap().len(), revoked(&project)), (expected.len(), expected));
    assert_eq!(review(&project, &["log", "--revoke"])["revoked"], json!([]));
}

#[test]
fn the_edges_own_lines_close_the_loop() {
    let project = Project::sample();
    let check = |token: &str, address: &str, segment: i64| {
        let url = format!("/cat/{token}{}", SEGMENT.replace("seg_0", &format!("seg_{segment}")));
        project.run(&["check", "--json", "--ip", address, &url]).json()
    };
    let [stolen, honest] = ["stolen", "honest"].map(|sub| project.token_with(|spec| spec.sub = Some(sub.into())));
    let requests = (0..6).flat_map(|segment| [check(&stolen, AWAY, segment), check(&stolen, HOME, segment)]);
    project.write("log", lines(&requests.chain([check(&honest, HOME, 0)]).collect::<Vec<_>>()));

    assert!(project.run(&["logs", "review", "log", "--revoke"]).ok().contains("`stolen` is revoked"));
    assert_eq!([&stolen, &honest].map(|token| check(token, HOME, 0)["reason"].clone()), ["revoked", "ok"]);
}

#[test]
fn a_token_for_each_thief_does_not_help_where_a_playback_session_is_one_players() {
    let (project, mut records) = (Project::sample(), shared("s"));
    records.iter_mut().for_each(|record| record["token_id"] = record["client_ip"].clone());
    project.write("log", lines(&records));
    review(&project, &["log", "--revoke"]);
    assert_eq!(revoked(&project), [""; 0]);
    review(&project, &["log", "--revoke", "--one-player"]);
    assert_eq!(revoked(&project).len(), 1);
}

#[test]
fn a_revocation_that_was_undone_stays_undone() {
    let project = Project::sample();
    let long_ago = lines(&shared("s")).replace("2026-02-01", "2020-02-01");
    project.write("log", long_ago);
    review(&project, &["log", "--revoke"]);
    project.run(&["revoke", "--session", "s", "--undo"]).ok();
    assert!(project.run(&["logs", "review", "log", "--revoke"]).stderr.contains("was not revoked again"));
    assert_eq!(revoked(&project), [""; 0]);
}

#[test]
fn another_issuers_lines_stop_nothing() {
    let project = Project::sample();
    project.write("log", lines(&[with(shared("theirs"), json!({"iss": "another"})), shared("ours")].concat()));
    let run = project.run(&["logs", "review", "log", "--revoke"]);
    assert!(run.code == 0 && run.stderr.contains("`theirs` was not revoked"), "{run:?}");
    assert_eq!(revoked(&project), ["ours"]);
}

#[test]
fn it_needs_a_policy() {
    let project = Project::empty();
    project.write("log", lines(&shared("s")));
    assert!(project.run(&["logs", "review", "log", "--revoke"]).error().contains("policy.toml"));
}
