//! `catgate service move`, on what an earlier release stored.

use catgate_control::receipt::Receipts;
use catgate_service::replicas::unpack;
use catgate_service::{Clock, Database, MintRequest, RefreshRequest, Settings};
use catgate_tests::postgres::{Postgres, sql};
use catgate_tests::project::{Project, TITLE};
use catgate_tests::service::Service;
use catgate_tests::tools;
use rusqlite::Connection;
use serde_json::Value;

use super::text;

/// One folder with both of version 1's sets of tables, and a publisher's receipt.
fn released() -> Project {
    let project = Project::empty();
    for format in ["service-v1", "content-v1"] {
        for file in tools::workspace().join("tests/formats").join(format).read_dir().unwrap().map(Result::unwrap) {
            project.write(file.file_name().to_str().unwrap(), std::fs::read(file.path()).unwrap());
        }
    }
    let content = project.read("tables.sql").replace("TABLE versions", "TABLE IF NOT EXISTS versions");
    Connection::open(project.path("service.db"))
        .unwrap()
        .execute_batch(&(project.read("service.sql") + &content))
        .unwrap();
    project.write("private/published/fastly-1/receipt.json", r#"{"v":1,"kids":["cat-key-2026-12-21-ac964bfc"]}"#);
    project
}

fn bare_copy(project: &Project) -> Project {
    let copy = Project::empty();
    ["policy.toml", "master-keys.json", "backend.secret", "admin.secret"]
        .iter()
        .for_each(|name| copy.write(name, project.read(name)));
    copy
}

/// That the folder's service goes on where the release left off.
fn assert_whole(folder: &Project, released: &Project) {
    let stored: Value = serde_json::from_str(&released.read("issued.json")).unwrap();
    let now = stored["expires_at"].as_i64().unwrap() - 100;
    folder.run(&["audit", "verify"]).ok();
    assert!(folder.run(&["audit", "export"]).stdout.starts_with(&released.read("audit.jsonl")));
    let contents: Value = serde_json::from_str(&released.read("contents.json")).unwrap();
    for (words, expected) in contents.as_object().unwrap() {
        assert_eq!(folder.run(&words.split(' ').collect::<Vec<_>>()).json(), *expected, "{words}");
    }
    assert_eq!(Receipts::of(&folder.path("policy.toml")).all().unwrap()[0].0, "fastly-1");

    let settings = Settings { clock: Clock::manual(now), ..Settings::default() };
    let service = catgate_service::Service::open(&folder.path("policy.toml"), settings).unwrap();
    let mint = |account: &str| {
        service
            .mint(&MintRequest { account: account.into(), paths: vec![TITLE.into()], ..MintRequest::default() }, None)
    };
    let new = mint("alice").unwrap();
    assert_eq!(
        [&stored["acct"], &stored["mark"], &stored["kid"]],
        [&new.acct, &new.mark, &new.kid].map(String::as_str)
    );
    let refresh: RefreshRequest = serde_json::from_value(serde_json::json!({ "token": stored["token"] })).unwrap();
    assert_eq!(service.refresh(&refresh, None).unwrap().session, text(&stored["session"]));
    assert_eq!(mint("barred").err().unwrap().code, "revoked");
    // This opens every sealed row.
    folder.run(&["content", "keys", "new", "film"]).ok();
    drop(service);
    folder.run(&["audit", "verify"]).ok();
}

#[test]
fn a_released_folder_moves_whole_and_can_come_back() {
    let (server, project) = (Postgres::start(), released());
    let url = server.new_database();
    let start = project.run(&["service", "--listen", "127.0.0.1:0", "--database", &url]);
    assert!(start.error().contains("`catgate service move`"));
    assert!(project.run(&["service", "move", "--database", &url]).ok().contains("rows of leases"));

    let old = Connection::open(project.path("service.db")).unwrap();
    let mut names =
        old.prepare("SELECT name FROM sqlite_schema WHERE type = 'table' AND name != 'service_state'").unwrap();
    let names = names.query_map([], |row| row.get::<_, String>(0)).unwrap().map(Result::unwrap);
    for table in names.filter(|name| !["documents", "revocations", "revocation_sweeps"].contains(&name.as_str())) {
        let count = format!("SELECT count(*) FROM {table}");
        assert_eq!(
            sql(&url, &count),
            old.query_row(&count, [], |row| row.get::<_, i64>(0)).unwrap().to_string(),
            "{table}"
        );
    }

    let (replica, lone) = (bare_copy(&project), bare_copy(&project));
    let copy = Database::create(&lone.path("service.db")).unwrap();
    Database::connect(&url).unwrap().copy_into(&copy).unwrap();
    unpack(&lone.path("policy.toml"), &copy, None).unwrap();
    assert_whole(&lone, &project);
    replica.attach(&url);
    assert_whole(&replica, &project);

    let head = replica.run(&["audit", "verify"]).ok();
    assert!(project.run(&["service", "move", "--database", &url]).ok().contains("already moved"));
    assert!(released().run(&["service", "move", "--database", &url]).error().contains("in use by another service"));
    let elsewhere = project.run(&["service", "move", "--database", &server.new_database()]);
    assert!(elsewhere.error().contains("lacks this folder's service"));
    assert_eq!(replica.run(&["audit", "verify"]).ok(), head);

    for words in ["revoke --session a", "keys rotate", "service --listen 127.0.0.1:0", "audit list"] {
        assert!(project.run(&words.split(' ').collect::<Vec<_>>()).error().contains("have moved to"), "{words}");
    }
}

#[test]
fn a_move_that_fails_changes_nothing_and_can_be_run_again() {
    let (server, project) = (Postgres::start(), Project::sample());
    let url = server.new_database();
    let move_it = || project.run(&["service", "move", "--database", &url]);
    project.run(&["content", "keys", "new", "film"]).ok();
    let service = Service::start(&project, &[]);
    let issued = service.mint_for("alice");
    assert!(move_it().error().contains("another service is using"));
    drop(service);

    // The tables are copied before this is missed.
    let master_keys = project.read("private/master-keys.json");
    std::fs::remove_file(project.path("private/master-keys.json")).unwrap();
    assert!(move_it().error().contains("master-keys.json"));
    assert_eq!(sql(&url, "SELECT count(*) FROM sessions"), "0");
    project.run(&["revoke", "--session", text(&issued["session"])]).ok();

    project.write("private/master-keys.json", master_keys);
    move_it().ok();
    project.attach(&url);
    let refresh = serde_json::json!({ "token": issued["token"] });
    assert_eq!(Service::start(&project, &[]).as_backend("POST", "/v1/tokens/refresh", refresh).0, 403);
}
