//! What version 1 of the service stored must open in every later one. Never edit `tests/formats/service-v1`.

use catgate_service::{Clock, Issued, Service, Settings};
use catgate_tests::project::Project;
use catgate_tests::tools;
use rusqlite::Connection;
use serde_json::Value;

use super::{Rig, refusal, request, text};

pub(super) fn restored() -> Project {
    let (project, folder) = (Project::empty(), tools::workspace().join("tests/formats/service-v1"));
    for entry in std::fs::read_dir(folder).unwrap().map(Result::unwrap) {
        project.write(entry.file_name().to_str().unwrap(), std::fs::read(entry.path()).unwrap());
    }
    Connection::open(project.path("service.db")).unwrap().execute_batch(&project.read("service.sql")).unwrap();
    project
}

#[test]
fn version_1_verifies_and_its_playback_sessions_go_on() {
    let project = restored();
    let stored: Value = serde_json::from_str(&project.read("issued.json")).unwrap();
    project.run(&["audit", "verify"]).ok();
    project.run(&["audit", "verify", "--file", "audit.jsonl"]).ok();
    assert_eq!(project.run(&["audit", "export"]).stdout, project.read("audit.jsonl"));

    let rig = Rig::open(project, Clock::manual(stored["expires_at"].as_i64().unwrap() - 100));
    let new = rig.mint(request("alice")).unwrap();
    assert_eq!(
        [&stored["acct"], &stored["mark"], &stored["kid"]],
        [&new.acct, &new.mark, &new.kid].map(String::as_str)
    );
    let refreshed = rig.refresh(&Issued { token: text(&stored["token"]).into(), ..new }).unwrap();
    assert_eq!((refreshed.session.as_str(), rig.reason(&refreshed)), (text(&stored["session"]), "user_agent".into()));
    assert_eq!(refusal(rig.mint(request("barred"))), "403 revoked");
    rig.project.run(&["audit", "verify"]).ok();
}

#[test]
fn a_newer_version_is_refused() {
    let refused = |project: &Project| Service::open(&project.path("policy.toml"), Settings::default()).err().unwrap();
    let project = restored();
    project.write("audit-head.json", project.read("audit-head.json").replace(r#""v":1"#, r#""v":2"#));
    assert!(refused(&project).to_string().contains("version 2, from a newer catgate"));
    Connection::open(project.path("service.db")).unwrap().execute_batch("UPDATE versions SET version = 99").unwrap();
    assert!(refused(&project).to_string().contains("version 99, from a newer catgate"));
}
