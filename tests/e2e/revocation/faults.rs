//! Revoking while files are broken, and files that are lost afterwards.

use std::time::Duration;

use catgate_tests::client;
use catgate_tests::edge::Edge;
use catgate_tests::hosts::wait_for;
use catgate_tests::origin::closed_port;
use catgate_tests::project::{Project, SEGMENT};
use catgate_tests::service::Service;
use catgate_tests::tools::Process;
use serde_json::{Value, json};

use super::{JOURNAL, SPARE, project_with_rights, remove};
use crate::publish::sim;

fn viewer(project: &Project, sub: &str) -> String {
    project.token_with(|token| token.sub = Some(sub.into()))
}

fn refresh(service: &Service, issued: &Value) -> u16 {
    service.as_backend("POST", "/v1/tokens/refresh", json!({ "token": issued["token"] })).0
}

#[test]
fn no_broken_file_keeps_a_revocation_from_a_running_simulator_service_or_publisher() {
    let project = project_with_rights("[origin_auth]\nheader = 'X-Auth'\nsecret_file = 'secret'");
    project.write("secret", "a secret of the origin's");
    let (service, edge) = (Service::start(&project, &[]), Edge::watching(&project));
    let (published, admin) = sim::start(&project);
    let _watcher = Process::piped(&mut project.command(&["publish", "--target", "sim", "--admin", &admin, "--watch"]));
    let innocent = service.mint_for("innocent");

    for file in ["policy.toml", "rights.json", "keys.jwks.json", "edge.jwks.json", "secret"].into_iter().rev() {
        for (flag, field) in [("--session", "session"), ("--account", "account")] {
            let (whole, account) = (project.read(file), format!("{file}{flag}"));
            let mut issued = service.mint_for(&account);
            issued["account"] = account.into();
            project.write(file, &whole[..if file == "policy.toml" { 30 } else { 10 }]);
            let run = project.run(&["revoke", flag, issued[field].as_str().unwrap()]);
            assert!(run.code == 0 && run.stderr.contains("the policy does not load"), "{file}: {run:?}");

            let [token, other] = [&issued, &innocent].map(|issued| issued["token"].as_str().unwrap());
            assert_eq!([edge.reason(token, SEGMENT), edge.reason(other, SEGMENT)], ["revoked", "ok"], "{file}");
            assert_eq!(refresh(&service, &issued), 403, "{file}");
            let has_arrived = || (published.get(token, SEGMENT).status == 403).then_some(());
            assert!(wait_for(Duration::from_secs(60), has_arrived).is_some(), "{file}");
            project.write(file, whole);
        }
    }
}

#[test]
fn a_broken_geo_database_keeps_no_revocation_from_the_simulator() {
    let project = Project::sample();
    let (edge, token) = (Edge::watching(&project), viewer(&project, "s"));
    project.write("geo.mmdb", "not a database");
    project.extend_policy("[geo]\ndatabases = ['geo.mmdb']");
    project.run(&["revoke", "--session", "s"]).ok();
    assert_eq!(edge.reason(&token, SEGMENT), "revoked");
    assert!(edge.notices.all().concat().contains("keeping the last good policy"));
}

#[test]
fn a_single_publish_carries_the_revocations_and_then_names_the_broken_file() {
    let project = project_with_rights("");
    let ((published, admin), token) = (sim::start(&project), viewer(&project, "s"));
    project.write("rights.json", "[{");
    project.run(&["revoke", "--session", "s"]).ok();
    let error = project.run(&["publish", "--target", "sim", "--admin", &admin]).error();
    assert!(error.contains("cannot publish the policy") && error.contains("rights.json"), "{error}");
    assert_eq!(sim::reason(&published, &token, SEGMENT), "revoked");
}

#[test]
fn the_service_revokes_a_key_whose_set_is_broken() {
    let project = Project::sample();
    let (service, edge) = (Service::start(&project, &[]), Edge::watching(&project));
    let issued = service.mint_for("alice");
    project.write("keys.jwks.json", "{");
    assert_eq!(service.as_admin("POST", "/v1/revocations", json!({ "key": issued["kid"] })).0, 200);
    assert_eq!(edge.reason(issued["token"].as_str().unwrap(), SEGMENT), "revoked");
    assert!(!client::get(service.address, "/.well-known/jwks.json").text().contains(issued["kid"].as_str().unwrap()));
}

#[test]
fn a_broken_database_stops_only_what_must_be_looked_up_in_it() {
    let project = Project::sample();
    project.write("private/service.db", "not a database, though it is long enough to be taken for one".repeat(9));
    assert_eq!(project.run(&["revoke", "--session", "s", "--account", "acct_1", "--json"]).ok().lines().count(), 2);
    assert!(project.run(&["revoke", "--account", "alice"]).error().contains("give the `acct`"));
}

#[test]
fn a_deleted_journal_is_a_fault_after_a_restart_and_lifts_nothing() {
    for (on_stale, lost) in [("allow", &[JOURNAL][..]), ("allow", &[JOURNAL, SPARE]), ("deny", &[JOURNAL, SPARE])] {
        let project = Project::sample();
        project.extend_policy(&format!("[revocation]\non_stale = '{on_stale}'"));
        let service = Service::start(&project, &[]);
        let [pirate, innocent] = ["pirate", "innocent"].map(|account| service.mint_for(account));
        assert_eq!(service.as_admin("POST", "/v1/revocations", json!({ "session": pirate["session"] })).0, 200);
        let journal = project.read(JOURNAL);
        drop(service);
        remove(&project, lost);

        let service = Service::start(&project, &[]);
        let health = client::get(service.address, "/health");
        if on_stale == "deny" {
            assert_eq!([health.status, refresh(&service, &pirate)], [503, 503]);
        } else {
            assert!(health.text().contains(r#""faults":["revocations"]"#), "{}", health.text());
            assert_eq!(refresh(&service, &pirate), 403);
        }
        for command in
            [&["sim", "--listen", "0"][..], &["build", "--target", "spin", "--out", "out"], &["check", SEGMENT]]
        {
            assert!(project.run(command).error().contains("--mend"), "{command:?}");
        }
        project.run(&["revoke", "--mend"]).ok();
        assert_eq!([project.read(JOURNAL), project.read(SPARE)], [journal.as_str(); 2]);
        assert_eq!([refresh(&service, &pirate), refresh(&service, &innocent)], [403, 200]);
    }
}

#[test]
fn a_revocation_mends_a_damaged_journal_and_keeps_what_it_found() {
    let project = Project::sample();
    project.run(&["revoke", "--session", "first"]).ok();
    let damaged = project.read(JOURNAL).replace("session", "sesion");
    project.write(JOURNAL, &damaged);
    assert!(project.run(&["revoke", "--list"]).error().contains("--mend"));

    let warning = project.run(&["revoke", "--session", "second"]).stderr;
    assert_eq!(project.read(warning.rsplit('`').nth(1).unwrap()), damaged, "{warning}");
    let listed = project.run(&["revoke", "--list"]).ok();
    assert!(listed.contains("`first`") && listed.contains("`second`"), "{listed}");

    let newer = project.read(JOURNAL).replace(r#""version":1"#, r#""version":2"#);
    project.write(JOURNAL, &newer);
    assert!(project.run(&["revoke", "--session", "third"]).error().contains("version 2"));
    assert_eq!(project.read(JOURNAL), newer);
}

#[test]
fn with_both_files_gone_a_running_simulator_and_a_built_folder_still_remember() {
    let project = Project::with_origin(&format!("http://{}", closed_port()));
    let (edge, tokens) = (Edge::watching(&project), ["first", "second"].map(|sub| viewer(&project, sub)));
    project.run(&["revoke", "--session", "first"]).ok();
    project.build("workers").ok();
    assert_eq!(edge.reason(&tokens[0], SEGMENT), "revoked");

    remove(&project, &[JOURNAL, SPARE]);
    assert!(project.build("workers").error().contains("revocations that the journal lacks"));
    project.run(&["revoke", "--session", "second"]).ok();
    assert!(project.build("workers").error().contains("revocations that the journal lacks"));
    assert_eq!(tokens.map(|token| edge.reason(&token, SEGMENT)), ["revoked", "revoked"]);
}

#[test]
fn the_simulator_serves_neither_the_journal_nor_its_spare() {
    let project = Project::with_origin(".");
    let (edge, token) = (Edge::watching(&project), project.token_with(|token| token.paths = vec!["/".into()]));
    project.run(&["revoke", "--session", "s"]).ok();
    assert_eq!([JOURNAL, SPARE].map(|file| edge.get(&token, &format!("/{file}")).status), [404, 404]);
}

#[test]
fn a_journal_from_before_spares_gets_one_when_it_is_first_opened() {
    let old = catgate_tests::tools::workspace().join("tests/formats/revocations-v1").join(JOURNAL);
    let old = std::fs::read_to_string(old).unwrap();
    let openers: [fn(&Project); 3] = [
        |project| drop(Edge::watching(project)),
        |project| drop(project.build("workers").ok()),
        |project| drop(Service::start(project, &[])),
    ];
    for open in openers {
        let project = Project::with_origin(&format!("http://{}", closed_port()));
        project.write(JOURNAL, &old);
        open(&project);
        assert_eq!([project.read(JOURNAL), project.read(SPARE)], [old.as_str(); 2]);
        remove(&project, &[JOURNAL]);
        assert!(project.run(&["check", SEGMENT]).error().contains("--mend"));
    }
}
