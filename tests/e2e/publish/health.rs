//! What a watcher says of itself.

use std::net::TcpStream;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use catgate_publish::Health;
use catgate_tests::client;
use catgate_tests::hosts::{Server, wait_for};
use catgate_tests::origin::closed_port;
use catgate_tests::project::Project;

use super::mock::Fault;
use super::rig::{ORIGIN, Rig, copy, project, revoke};

fn summary(health: &Health) -> String {
    let (code, body) = health.answer();
    format!("{code} {} {}", body["status"], body["faults"]).replace('"', "")
}

fn metric(text: &str, name: &str) -> i64 {
    let value = text.lines().find_map(|line| line.strip_prefix(&format!("catgate_{name} ")));
    value.unwrap_or_else(|| panic!("no {name} in {text}")).parse().unwrap()
}

on!(each_fault_shows_for_as_long_as_it_lasts: fastly, workers);
fn each_fault_shows_for_as_long_as_it_lasts(rig: Rig) {
    let project = project(ORIGIN);
    revoke(&project, 0..3);
    let mut watcher = rig.publisher(&project);
    let health = watcher.health();
    assert_eq!(summary(&health), "503 starting []");
    rig.watch(&mut watcher, 200);
    assert_eq!((summary(&health).as_str(), metric(&health.metrics(), "published_sequence")), ("200 ok []", 3));

    rig.mock.intercept(|_| Some(Fault::Answer(503, Vec::new(), "")));
    revoke(&project, 3..4);
    rig.watch(&mut watcher, 400);
    assert_eq!(summary(&health), "503 failing [revocations,policy]");
    let value = |name| metric(&health.metrics(), name);
    assert_eq!([value("faults"), value("published_sequence")], [2, 3]);
    assert!(value("published_fresh_seconds") < 0 && value("publish_age_seconds{part=\"revocations\"}") >= 400);
    assert!(value("publish_failures_total{part=\"revocations\"}") > 10);

    rig.mock.intercept(|call| (call.name() == "secrets").then(|| Fault::Answer(403, Vec::new(), "")));
    project.write("secret", "a secret that cannot be stored");
    rig.watch(&mut watcher, 60);
    assert_eq!((summary(&health).as_str(), value("published_sequence")), ("200 degraded [policy]", 4));

    rig.mock.intercept(|_| None);
    let policy = project.read("policy.toml");
    project.write("policy.toml", "version = 1\ncdn");
    rig.watch(&mut watcher, 60);
    assert_eq!(summary(&health), "200 degraded [files]");
    project.write("policy.toml", policy);
    rig.watch(&mut watcher, 20);
    assert_eq!((summary(&health).as_str(), value("faults")), ("200 ok []", 0));
}

#[test]
fn a_call_that_hangs_shows_before_it_ends() {
    let (rig, project) = (Rig::fastly(), project(ORIGIN));
    let mut watcher = rig.publisher(&project);
    rig.watch(&mut watcher, 20);
    let seen = Arc::new(Mutex::new(Vec::new()));
    let (slow, health, noted) = (rig.clone(), watcher.health(), Arc::clone(&seen));
    rig.mock.before_writing("published", move || {
        for seconds in [0, 121] {
            slow.pass(seconds);
            noted.lock().unwrap().push(summary(&health));
        }
        None
    });
    revoke(&project, 0..1);
    rig.watch(&mut watcher, 1);
    assert_eq!(*seen.lock().unwrap(), ["200 ok []", "503 failing [revocations,policy]"]);
}

#[test]
fn a_journal_that_is_behind_the_store_is_a_failure() {
    let rig = Rig::sqlite();
    let older = rig.project();
    let newer = copy(&older);
    revoke(&newer, 0..1);
    rig.publish(&newer);
    let mut watcher = rig.publisher(&older);
    rig.watch(&mut watcher, 5);
    assert_eq!(summary(&watcher.health()), "503 failing [revocations]");
}

#[test]
fn the_command_serves_both_beside_a_caller_that_says_nothing() {
    let project = Project::with_origin(ORIGIN);
    project.write("store.db", "");
    project.write("outside.jwks.json", project.read("keys.jwks.json").replace("cat-key", "outside-key"));
    project.extend_policy("[[issuer]]\nname = \"https://outside.example.com\"\nkeys = \"outside.jwks.json\"");
    let jwks = format!("http://{}/jwks.json", closed_port());
    let publish = ["publish", "--target", "spin", "--sqlite", "store.db", "--listen", "0"];
    assert!(project.run(&publish).error().contains("--watch"));

    let mut command = project.command(&publish);
    command.args(["--watch", "--jwks", &jwks, "--issuer", "https://outside.example.com"]);
    let server = Server::start(&mut command, "", |line| {
        line.strip_prefix("listening on http://127.0.0.1:")?.split(' ').next()?.parse().ok()
    });
    let _idle = TcpStream::connect(server.address).unwrap();
    let get = |path| client::get(server.address, path);
    let health =
        wait_for(Duration::from_secs(60), || Some(get("/health")).filter(|reply| reply.status == 200)).unwrap();
    let health: serde_json::Value = serde_json::from_slice(&health.body).unwrap();
    assert_eq!(health, serde_json::json!({ "status": "degraded", "faults": ["jwks"] }));
    let metrics = get("/metrics");
    assert!(metrics.header("content-type").unwrap().starts_with("application/openmetrics-text"));
    assert!(metric(&metrics.text(), "faults") == 1 && metrics.text().ends_with("# EOF\n"));
    assert_eq!([get("/").status, client::send(server.address, "POST", "/health", &[]).status], [404, 404]);
}
