//! Keys at rest: the master key, its rotation, and what was stored by earlier releases.

use std::os::unix::fs::PermissionsExt;
use std::sync::atomic::{AtomicBool, Ordering};

use catgate_core::text::to_base64;
use catgate_tests::content::Shop;
use catgate_tests::project::Project;
use catgate_tests::tools;
use rusqlite::Connection;
use serde_json::{Value, json};

const MASTER_KEYS: &str = "private/master-keys.json";

fn database(project: &Project) -> Connection {
    Connection::open(project.path("private/service.db")).unwrap()
}

fn master_keys(project: &Project) -> Vec<Value> {
    serde_json::from_str::<Value>(&project.read(MASTER_KEYS)).unwrap()["keys"].as_array().unwrap().clone()
}

#[test]
fn only_the_packager_reads_keys_and_the_disk_holds_none_in_the_clear() {
    let shop = Shop::open(Project::sample());
    let by_command = shop.run("keys new news");
    let (kid, key) = shop.new_key("news");
    let (status, answer) = shop.as_packager("GET", "/v1/content/news/keys");
    assert_eq!((status, &answer["keys"][0]["kid"], &answer["keys"][1]["kid"]), (200, &json!(by_command), &json!(kid)));
    assert_eq!((key.len(), &answer["keys"][1]["key"]), (16, &json!(hex::encode(&key))));
    assert_eq!(serde_json::from_str::<Value>(&shop.run("keys export news")).unwrap(), answer);
    assert_eq!(shop.as_packager("GET", "/v1/content/other/keys").0, 404);
    for method in ["GET", "POST"] {
        assert_eq!(shop.api.as_admin(method, "/v1/content/news/keys", Value::Null).0, 401);
        assert_eq!(shop.api.as_backend(method, "/v1/content/news/keys", Value::Null).0, 401);
    }
    assert_eq!(shop.api.audit("kind=content_keys_exported").len(), 2);

    let files = shop.project.path("private").read_dir().unwrap().map(|entry| std::fs::read(entry.unwrap().path()));
    let seen = [files.flatten().flatten().collect(), shop.run("keys list --json").into_bytes()].concat();
    let holds = |form: &[u8]| seen.windows(form.len()).any(|window| window == form);
    assert!(holds(kid.as_bytes()));
    assert!(!holds(&key) && !holds(hex::encode(&key).as_bytes()) && !holds(to_base64(&key).as_bytes()));
    assert_eq!(shop.project.path(MASTER_KEYS).metadata().unwrap().permissions().mode() & 0o777, 0o600);
}

#[test]
fn the_master_key_rotates_under_load_and_every_request_gets_its_key() {
    let shop = Shop::open(Project::sample());
    let (kid, key) = shop.new_key("film");
    shop.sell("alice", "film");
    let (token, before) = (shop.token("alice", "film"), master_keys(&shop.project));
    let (api, is_done) = (&shop.api, AtomicBool::new(false));
    let target = format!("/cat/{token}/license/hls/{kid}");
    std::thread::scope(|scope| {
        scope.spawn(|| {
            for _ in (0..2000).take_while(|_| !is_done.load(Ordering::SeqCst)) {
                assert_eq!(api.send("GET", &target, &[], b"").body, key);
            }
        });
        (0..5).for_each(|_| drop(shop.run("master-key rotate")));
        is_done.store(true, Ordering::SeqCst);
    });
    let after = master_keys(&shop.project);
    assert!(after.len() == 1 && after[0]["k"] != before[0]["k"]);
    assert_eq!(shop.hls_key(&token, &kid).body, key);
}

#[test]
fn a_rotation_that_was_cut_short_loses_nothing() {
    let project = Project::sample();
    let run = |words: &[&str]| project.run(&[&["content"], words].concat()).ok();
    run(&["keys", "new", "film"]);
    let exported = run(&["keys", "export", "film"]);
    // The file has its new key, and the database never heard of it.
    let keys = [master_keys(&project).remove(0), json!({ "id": "unused", "k": to_base64([1; 32]) })];
    project.write(MASTER_KEYS, json!({ "v": 1, "keys": keys }).to_string());
    run(&["keys", "new", "other"]);
    assert_eq!(run(&["keys", "export", "film"]), exported);
    assert!(run(&["master-key", "rotate"]).contains("new master key: 2"));
    assert_eq!((run(&["keys", "export", "film"]), master_keys(&project).len()), (exported, 1));
}

#[test]
fn the_wrong_master_key_or_a_moved_row_opens_nothing() {
    let project = Project::sample();
    project.run(&["content", "keys", "new", "film"]).ok();
    let (own, id) = (project.read(MASTER_KEYS), master_keys(&project)[0]["id"].clone());
    let start = || project.run(&["service", "--content-keys", "--listen", "127.0.0.1:0"]).error();
    let file = |id: &Value| json!({ "v": 1, "keys": [{ "id": id, "k": to_base64([1; 32]) }] }).to_string();
    for (text, cause) in [
        (file(&id), "does not open under master key"),
        (file(&json!("another")), "which the file of master keys lacks"),
        (own.replace("\"v\": 1", "\"v\": 3"), "it has version 3"),
        (json!({ "v": 1, "keys": "SECRET" }).to_string(), "is not as in a file of master keys"),
    ] {
        project.write(MASTER_KEYS, &text);
        let rotate = project.run(&["content", "master-key", "rotate"]).error();
        for error in [start(), rotate, project.run(&["content", "keys", "new", "film"]).error()] {
            assert!(error.contains(cause) && !error.contains("SECRET"), "{error}");
        }
        assert_eq!(project.read(MASTER_KEYS), text);
    }
    std::fs::remove_file(project.path(MASTER_KEYS)).unwrap();
    assert!(start().contains("restore it from a backup") && !project.path(MASTER_KEYS).exists());

    project.write("elsewhere.json", own);
    let export = |title| project.run(&["content", "keys", "export", title, "--master-keys", "elsewhere.json"]);
    export("film").ok();
    database(&project).execute_batch("UPDATE content_keys SET title = 'free'").unwrap();
    assert!(export("free").error().contains("does not open"));
}

#[test]
fn version_1_of_the_tables_still_opens_and_a_newer_one_is_refused() {
    let read = |name| std::fs::read_to_string(tools::workspace().join("tests/formats/content-v1").join(name)).unwrap();
    let project = Project::sample();
    project.write(MASTER_KEYS, read("master-keys.json"));
    database(&project).execute_batch(&read("tables.sql")).unwrap();
    let expected: Value = serde_json::from_str(&read("contents.json")).unwrap();
    for (words, contents) in expected.as_object().unwrap() {
        assert_eq!(project.run(&words.split(' ').collect::<Vec<_>>()).json(), *contents, "{words}");
    }
    // This opens the epoch key too.
    project.run(&["content", "master-key", "rotate"]).ok();

    database(&project).execute_batch("UPDATE versions SET version = 99 WHERE part = 'content'").unwrap();
    assert!(project.run(&["content", "keys", "list"]).error().contains("from a newer catgate"));
}
