//! `catgate audit`.

use catgate_control::time::HOUR;
use catgate_service::{Service, Settings};
use catgate_tests::project::Project;

use super::{Rig, START, exported, request, text};

/// Two records of keys, then a mint an hour for alice, bob and alice, and a refresh.
fn history() -> Project {
    let rig = Rig::new("");
    let issued = ["alice", "bob", "alice"].map(|account| {
        rig.wait(HOUR);
        rig.mint(request(account)).unwrap()
    });
    rig.refresh(&issued[2]).unwrap();
    rig.wait(1);
    assert!(!rig.project.run(&["audit", "export"]).ok().contains(&issued[0].token));
    rig.project
}

/// As someone would who can write to the database.
fn tamper(project: &Project, sql: &str) {
    let table = if project.database().is_some() { " ON audit" } else { "" };
    let unguard =
        format!("DROP TRIGGER IF EXISTS audit_is_not_changed{table}; DROP TRIGGER IF EXISTS audit_is_not_cut{table}");
    project.sql(&format!("{unguard}; {sql}")).unwrap();
}

#[track_caller]
fn fault(project: &Project, flags: &[&str]) -> String {
    let run = project.run(&[&["audit", "verify", "--json"], flags].concat());
    assert_eq!(run.code, 1, "{run:?}");
    text(&run.json()["fault"]).into()
}

#[test]
fn records_are_picked_by_each_condition() {
    let project = history();
    let picked =
        |flags: &[&str]| -> Vec<_> { exported(&project, flags).iter().map(|record| record["seq"].clone()).collect() };
    let [two, three] = [2, 3].map(|hours| (START + hours * HOUR).to_string());
    let session = exported(&project, &["--kind", "refresh"])[0]["session"].take();
    assert_eq!(picked(&["--account", "alice"]), [3, 5, 6]);
    assert_eq!(picked(&["--account", "alice", "--kind", "mint"]), [3, 5]);
    assert_eq!(picked(&["--session", text(&session)]), [5, 6]);
    assert_eq!(picked(&["--since", &two, "--until", &three]), [4]);
    assert_eq!(picked(&["--title", "TITLE_12345", "--after", "3", "--limit", "2"]), [4, 5]);
    assert!(picked(&["--account", "' OR 1=1 --"]).is_empty());
    assert!(project.run(&["audit", "list", "--account", "bob"]).ok().contains(r#"mint        account="bob""#));
}

#[test]
fn a_changed_or_missing_record_breaks_the_chain() {
    let project = history();
    assert_eq!(project.run(&["audit", "verify", "--json"]).json()["records"], 6);
    for sql in ["DELETE FROM audit", "UPDATE audit SET hash = ''"] {
        assert!(project.sql(sql).unwrap_err().contains("append-only"));
    }
    tamper(&project, "UPDATE audit SET record = replace(record, 'title_12345', 'other') WHERE seq = 4");
    assert!(fault(&project, &[]).starts_with("record 4 was changed"));
    tamper(&project, "DELETE FROM audit WHERE seq = 4");
    assert!(fault(&project, &[]).starts_with("record 4 is missing"));
}

#[test]
fn a_trail_that_was_cut_short_or_rewritten_shows_against_a_kept_head() {
    let project = history();
    let head = project.run(&["audit", "verify", "--json"]).json()["head"].take();
    tamper(&project, "DELETE FROM audit WHERE seq > 5");
    assert_eq!(fault(&project, &[]), "the trail ends at record 5, and once reached 6");
    let open = || Service::open(&project.path("policy.toml"), Settings::default());
    assert!(open().err().unwrap().to_string().contains("has lost record 6"));

    std::fs::remove_file(project.path("private/audit-head.json")).unwrap();
    open().unwrap().mint(&request("eve"), None).unwrap();
    project.run(&["audit", "verify"]).ok();
    assert!(fault(&project, &["--head", text(&head)]).contains("rewritten"));
}

#[test]
fn an_export_verifies_by_itself() {
    let (project, elsewhere) = (history(), Project::empty());
    let export = project.run(&["audit", "export"]).ok();
    elsewhere.write("windows.jsonl", format!("\u{feff}{}", export.replace('\n', "\r\n")));
    let verified = elsewhere.run(&["audit", "verify", "--json", "--file", "windows.jsonl"]).json();
    assert_eq!(verified, project.run(&["audit", "verify", "--json"]).json());

    let other = history().run(&["audit", "export"]).ok();
    let spliced: Vec<_> = export.lines().take(3).chain(other.lines().skip(3)).collect();
    elsewhere.write("spliced.jsonl", spliced.join("\n"));
    assert!(fault(&elsewhere, &["--file", "spliced.jsonl"]).starts_with("record 4 does not follow"));
}
