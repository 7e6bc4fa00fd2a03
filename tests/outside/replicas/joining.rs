//! What a replica or a command needs in its folder, and what it hears of the others.

use catgate_tests::postgres::{Postgres, sql};
use catgate_tests::project::{Project, SEGMENT};
use catgate_tests::service::{Service, eventually};
use serde_json::{Value, json};

use super::{MASTER_KEYS, fleet, records, text};

#[test]
fn a_missing_credential_or_a_wrong_master_key_stops_a_replica_and_none_is_made() {
    let fleet = fleet();
    let folder = fleet.folder();
    let start = || folder.run(&["service", "--listen", "127.0.0.1:0"]).error().replace("\n  │", "");
    std::fs::remove_file(folder.path("private/admin.secret")).unwrap();
    assert!(start().contains("there is no `private/admin.secret`"));
    folder.write("private/admin.secret", fleet.first.read("private/admin.secret"));

    let mut keys: Value = serde_json::from_str(&folder.read(MASTER_KEYS)).unwrap();
    keys["keys"][0]["k"] = "A".repeat(43).into();
    folder.write(MASTER_KEYS, keys.to_string());
    assert!(start().contains("does not open under master key"));
    keys["keys"][0]["id"] = "another".into();
    folder.write(MASTER_KEYS, keys.to_string());
    assert!(start().contains("which the file of master keys lacks"));

    std::fs::remove_file(folder.path(MASTER_KEYS)).unwrap();
    assert!(start().contains("copy it from another replica"));
    assert!(folder.run(&["content", "keys", "new", "film"]).error().contains("copy it from another replica"));
    assert!(!folder.path(MASTER_KEYS).exists());
    // Whoever only revokes needs no secret.
    folder.run(&["revoke", "--session", "sess_1"]).ok();

    let private: Value = serde_json::from_str(&fleet.first.read(&private_file(&fleet.first))).unwrap();
    let held = sql(&fleet.url, "SELECT name, encode(body, 'escape') FROM documents");
    assert!(held.contains(text(&private["x"])) && !held.contains(text(&private["d"])), "{held}");
}

fn private_file(project: &Project) -> String {
    let names = project.path("private").read_dir().unwrap().map(|entry| entry.unwrap().file_name());
    names.map(|name| format!("private/{}", name.display())).find(|name| name.ends_with(".jwk.json")).unwrap()
}

#[test]
fn services_that_start_together_on_an_empty_database_make_it_once() {
    let (server, project) = (Postgres::start(), Project::sample());
    let url = server.new_database();
    assert!(project.run(&["keys", "list", "--database", &url]).error().contains("holds no service yet"));
    let services: Vec<_> = std::thread::scope(|scope| {
        let starts = [(); 4].map(|()| scope.spawn(|| Service::start(&project, &["--database", &url])));
        starts.map(|start| start.join().unwrap()).into()
    });
    project.attach(&url);
    let issued = services
        .iter()
        .map(|service| service.mint_for("alice"))
        .map(|one| [&one["acct"], &one["kid"]].map(Value::clone));
    assert!(issued.collect::<Vec<_>>().windows(2).all(|pair| pair[0] == pair[1]));
    assert_eq!(records(&project, "rotation").len(), 2);

    let elsewhere = project.run(&["service", "--listen", "127.0.0.1:0", "--database", &server.new_database()]);
    assert!(elsewhere.error().contains("lacks this folder's service"));
}

#[test]
fn every_replica_heeds_a_revocation_or_a_new_key_as_soon_as_it_is_acknowledged() {
    let fleet = fleet();
    let [(one, _a), (other, _b)] = [(); 2].map(|()| fleet.replica(&["--publish-delay", "0"]));
    let refresh =
        |issued: &Value| other.as_backend("POST", "/v1/tokens/refresh", json!({ "token": issued["token"] })).0;
    for round in 0..4 {
        let issued = other.mint_for(&format!("viewer-{round}"));
        let target = if round % 2 == 0 { "session" } else { "account" };
        assert_eq!(one.as_admin("POST", "/v1/revocations", json!({ target: issued["session"] })).0, 200);
        assert_eq!(refresh(&issued), 403);

        (0..2).for_each(|_| assert_eq!(one.as_admin("POST", "/v1/keys/rotate", Value::Null).0, 200));
        assert_eq!(refresh(&one.mint_for(&format!("early-{round}"))), 200);
    }
    let before = other.mint_for("alice");
    fleet.run(&format!("revoke --key {}", text(&before["kid"])));
    assert_ne!(other.mint_for("alice")["kid"], before["kid"]);

    let listed = fleet.run("revoke --list --json").lines().count();
    eventually("each is audited", || records(&fleet.first, "revocation").len() >= listed);
    let audited = records(&fleet.first, "revocation");
    assert!(audited.iter().map(|record| record["change"]["sequence"].as_u64().unwrap()).eq(1..=audited.len() as u64));
    assert!(records(&fleet.first, "journal_gap").is_empty());
}

#[test]
fn a_token_that_another_replica_refreshes_while_an_account_is_being_revoked_is_covered_too() {
    let fleet = fleet();
    let [(one, _a), (other, _b)] = [(); 2].map(|()| fleet.replica(&[]));
    let refresh = |issued: &Value| other.as_backend("POST", "/v1/tokens/refresh", json!({ "token": issued["token"] }));
    let issued = other.mint_for("alice");
    // The revocation's commit waits for as long as the table `gate` has a row.
    sql(
        &fleet.url,
        "CREATE TABLE gate AS SELECT 1;
         CREATE FUNCTION wait() RETURNS trigger LANGUAGE plpgsql
             AS $$ BEGIN WHILE EXISTS (SELECT FROM gate) LOOP PERFORM pg_sleep(0.05); END LOOP; RETURN NEW; END $$;
         CREATE TRIGGER wait BEFORE INSERT ON revocations FOR EACH ROW EXECUTE FUNCTION wait()",
    );
    let (status, later) = std::thread::scope(|scope| {
        scope.spawn(|| assert_eq!(one.as_admin("POST", "/v1/revocations", json!({ "account": "alice" })).0, 200));
        let waiting = "SELECT count(*) FROM pg_stat_activity WHERE wait_event = 'PgSleep'";
        eventually("it is under way", || sql(&fleet.url, waiting) == "1");
        std::thread::sleep(std::time::Duration::from_secs(1));
        let later = refresh(&issued);
        sql(&fleet.url, "DELETE FROM gate");
        later
    });
    assert_eq!((status, refresh(&later).0), (200, 403));
}

#[test]
fn commands_work_from_a_folder_that_has_no_keys_and_no_journal() {
    let fleet = fleet();
    let (replica, folder) = fleet.replica(&[]);
    let run = |words: &str| fleet.folder().run(&words.split(' ').collect::<Vec<_>>());
    let verdict = |token: &str| run(&format!("check --token {token} --json {SEGMENT}")).json()["reason"].clone();
    let issued = replica.mint_for("alice");
    assert_eq!(verdict(text(&issued["token"])), "ok");
    run("revoke --account alice").ok();
    assert_eq!(verdict(text(&issued["token"])), "revoked");
    run("revoke --undo --account alice").ok();
    assert_eq!(verdict(text(&issued["token"])), "ok");

    assert!(run("keys new --kid shared --alg hs256").ok().contains("to postgres://"));
    assert_eq!(verdict(&run("token mint --path /vod/title_12345/").ok()), "ok");
    assert_eq!(sql(&fleet.url, "SELECT master IS NOT NULL FROM documents WHERE name = 'key set'"), "t");
    assert!(run(&format!("service owner {}", text(&issued["mark"]))).ok().contains("alice"));
    run("audit verify").ok();

    folder.run(&["build", "--target", "spin", "--out", "spin"]).ok();
    assert!(folder.read("spin/store.sql").len() > 100);
    folder.run(&["publish", "--target", "spin", "--sqlite", "spin/.spin/sqlite_key_value.db"]).ok();
    let stores = run("service stores").ok();
    assert!(stores.contains("shared"), "{stores}");
    run(&format!("service stores --forget {}", stores.split(' ').next().unwrap())).ok();
    assert!(run("service stores").ok().starts_with("Nothing"));
    assert!(
        !["keys.jwks.json", "revocations.jsonl", "private/service.db"].iter().any(|name| folder.path(name).exists())
    );
}

#[test]
fn a_replica_that_differs_shows_in_the_others_health() {
    let fleet = fleet();
    let ((one, _folder), (other, folder)) = (fleet.replica(&[]), fleet.replica(&[]));
    let has_fault = || one.send("GET", "/health", &[], b"").text().contains("replicas");
    assert_eq!(fleet.first.run(&["service", "replicas", "--json"]).json()["replicas"].as_array().unwrap().len(), 2);
    assert!(!has_fault());
    folder.extend_policy("[[route]]\npath = \"/live/*/\"");
    eventually("it shows", has_fault);
    folder.write("private/backend.secret", "x".repeat(32));
    eventually("it is named", || one.notices.all().concat().contains("has another `backend.secret`"));
    drop(other);
    eventually("it clears", || !has_fault());
    let _third = fleet.replica(&["--overlap", "2d"]);
    eventually("flags count too", || one.notices.all().concat().contains("has other flags"));
}

#[test]
fn the_master_key_changes_only_once_every_replica_has_the_new_one() {
    let fleet = fleet();
    let kid = fleet.run("content keys new film");
    fleet.run("content products set films --kind catalogue --title film");
    fleet.run("content subscriptions set alice films");
    let (replica, folder) = fleet.replica(&["--content-keys", "--publish-delay", "0"]);
    let key = || {
        assert_eq!(replica.as_admin("POST", "/v1/keys/rotate", Value::Null).0, 200);
        let issued = replica.mint(json!({ "account": "alice", "paths": "/vod/film/" }));
        let reply = replica.send("GET", &format!("/cat/{}/license/hls/{kid}", text(&issued["token"])), &[], b"");
        assert_eq!(reply.status, 200);
        reply.body
    };
    let (before, old) = (key(), folder.read(MASTER_KEYS));

    assert!(fleet.first.run(&["content", "master-key", "rotate"]).error().contains("copy the file to every replica"));
    fleet.run("content keys new other");
    assert_eq!(key(), before);
    folder.write(MASTER_KEYS, fleet.first.read(MASTER_KEYS));
    eventually("it rotates", || fleet.first.run(&["content", "master-key", "rotate"]).code == 0);
    assert_eq!(key(), before);

    let (_started, late) = fleet.replica(&["--content-keys"]);
    assert_eq!(serde_json::from_str::<Value>(&late.read(MASTER_KEYS)).unwrap()["keys"].as_array().unwrap().len(), 1);
    late.write(MASTER_KEYS, &old);
    folder.write(MASTER_KEYS, old);
    eventually("it shows", || replica.notices.all().concat().contains("which now seals"));
    assert!(late.run(&["service", "--listen", "127.0.0.1:0"]).error().contains("lacks"));
}
