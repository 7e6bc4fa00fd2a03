//! Spin's SQLite store, used as Spin's source uses it, and secrets that wait for a restart.

use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use catgate_control::receipt;
use catgate_publish::{Clock, Destination, Force, Publisher, SystemClock};
use catgate_sim::{Deployment, Options};
use catgate_tests::edge::Edge;
use catgate_tests::origin::Origin;
use catgate_tests::project::{Project, SEGMENT};
use rusqlite::Connection;

use super::rig::{ORIGIN, Rig, add_route, copy, read_as_spin, revoke};

const FILE: &str = "spin/.spin/sqlite_key_value.db";
const PUBLISH: [&str; 5] = ["publish", "--target", "spin", "--sqlite", FILE];

fn built(origin: &str) -> Project {
    let project = Project::with_origin(origin);
    project.build("spin").ok();
    project
}

/// The component, with the store as Spin would read it, and the secrets that Spin was started with.
fn edge(project: &Project, secrets: &str) -> Edge {
    let mut deployment = Deployment::of(&project.policy()).unwrap();
    deployment.store = read_as_spin(&project.path(FILE)).into_iter().collect();
    deployment.variables.insert("secrets".into(), secrets.into());
    Edge::with(deployment, Options::default())
}

#[test]
fn the_component_reads_what_was_published_and_the_file_is_still_spins() {
    let origin = Origin::echo();
    let project = built(&origin.url());
    revoke(&project, 0..200);
    assert_eq!(project.run(&PUBLISH).ok(), "revocations: at sequence 200, 16 shards sent\npolicy: new bundle");
    let spin = Connection::open(project.path(FILE)).unwrap();
    spin.execute("INSERT INTO spin_key_value VALUES ('other', 'revocations', X'41')", []).unwrap();
    revoke(&project, 200..201);
    assert!(project.run(&PUBLISH).ok().starts_with("revocations: at sequence 201, 1 shard sent"));

    let edge = edge(&project, &project.read("spin/secrets.json"));
    let reason = |sub: &str| edge.reason(&project.token_with(|token| token.sub = Some(sub.into())), SEGMENT);
    assert_eq!([reason("viewer-200"), reason("viewer-201")], ["revoked", "ok"]);
    let ask = |query| spin.query_row(query, [], |row| row.get::<_, String>(0)).unwrap();
    assert_eq!(ask("SELECT hex(value) FROM spin_key_value WHERE store = 'other'"), "41");
    assert_eq!(ask("PRAGMA journal_mode"), "delete");
}

#[test]
fn a_file_that_is_not_spins_store_is_left_alone() {
    let project = built(ORIGIN);
    let refusal = |file| project.run(&[&PUBLISH[..4], &[file]].concat()).error();
    for mistyped in ["spin/.spin/sqlite_keyvalue.db", ".spin/sqlite_key_value.db"] {
        assert!(refusal(mistyped).contains("cannot open") && !project.path(mistyped).exists());
    }
    Connection::open(project.path("other.db")).unwrap().execute_batch("CREATE TABLE accounts (id)").unwrap();
    for file in ["other.db", "policy.toml"] {
        let before = std::fs::read(project.path(file)).unwrap();
        assert!(refusal(file).contains("name the file of Spin's"));
        assert!(std::fs::read(project.path(file)).unwrap() == before);
    }
}

#[test]
fn a_running_spin_reads_and_writes_throughout_and_never_finds_a_head_without_its_shards() {
    let project = built(ORIGIN);
    project.run(&PUBLISH).ok();
    let (is_done, file) = (AtomicBool::new(false), project.path(FILE));
    std::thread::scope(|scope| {
        let spin = scope.spawn(|| {
            let (spin, mut counts) = (Connection::open(&file).unwrap(), Vec::new());
            let get = |key: &str| {
                let query = "SELECT value FROM spin_key_value WHERE store=$1 AND key=$2";
                String::from_utf8(spin.query_row(query, ["default", key], |row| row.get(0)).unwrap()).unwrap()
            };
            loop {
                let was_done = is_done.load(Ordering::SeqCst);
                let count: usize = get("revocations").split(' ').nth(5).unwrap().parse().unwrap();
                assert!(count == 0 || get(&format!("revoked_session_{count}_{}", count - 1)).ends_with("end"));
                spin.execute("INSERT OR REPLACE INTO spin_key_value VALUES ('default', 'geo_1', X'41')", []).unwrap();
                counts.push(count);
                if was_done {
                    return counts;
                }
                std::thread::sleep(std::time::Duration::from_millis(5));
            }
        });
        let runs = [0..200, 200..5000].map(|viewers| {
            revoke(&project, viewers);
            project.run(&PUBLISH)
        });
        is_done.store(true, Ordering::SeqCst);
        runs.into_iter().for_each(|run| drop(run.ok()));
        assert_eq!(spin.join().unwrap().last(), Some(&256));
    });
}

/// Runs something the first time that it is asked the time after the file has been read, and so made.
struct Interrupting<F>(PathBuf, Mutex<Option<F>>);

impl<F: FnOnce() + Send> Clock for Interrupting<F> {
    fn now(&self) -> i64 {
        self.1.lock().unwrap().take_if(|_| self.0.exists()).into_iter().for_each(|interruption| interruption());
        SystemClock.now()
    }

    fn sleep_until(&self, _: i64) {}
}

#[test]
fn a_publisher_that_is_overtaken_after_it_looked_writes_nothing() {
    let older = built(ORIGIN);
    revoke(&older, 0..1);
    let (newer, file) = (copy(&older), older.path(FILE));
    revoke(&newer, 1..2);
    let path = file.to_str().unwrap().to_owned();
    let overtake = move || drop(newer.run(&[&PUBLISH[..4], &[&path]].concat()).ok());
    let clock = Arc::new(Interrupting(file.clone(), Mutex::new(Some(overtake))));
    let spin = Destination::SpinSqlite { file: file.clone() };
    let publisher = Publisher::new(&older.path("policy.toml"), spin, Force::default(), clock, Arc::new(drop));
    let refusal = publisher.unwrap().once().unwrap_err().to_line();
    assert!(refusal.contains("ends at sequence 1, and the store already has 2"), "{refusal}");
    assert!(read_as_spin(&file)["revocations"].starts_with("revocations 1 2 "));
}

#[test]
fn until_the_restart_is_reported_each_release_warns_and_no_new_key_may_sign() {
    let origin = Origin::echo();
    let project = built(&origin.url());
    let (token, policy) = (project.token(), project.path("policy.toml"));
    project.run(&PUBLISH).ok();
    project.extend_policy("[origin_auth]\nheader = \"X-Auth\"\nsecret_file = \"secret\"");
    let edits: [&dyn Fn(); 3] = [
        &|| project.write("secret", "a secret that Spin lacks"),
        &|| drop(project.run(&["keys", "rotate", "--kid", "later"]).ok()),
        &|| project.write("secret", "a second secret that Spin lacks"),
    ];
    for edit in edits {
        edit();
        let warning = project.run(&PUBLISH).stderr;
        assert!(warning.contains("then publish with --restarted"), "{warning}");
        assert_eq!(edge(&project, &project.read("spin/secrets.json")).reason(&token, SEGMENT), "ok");
    }
    assert!(receipt::store_without(&policy, "later").unwrap().is_some());

    let run = project.run(&[&PUBLISH[..], &["--restarted"]].concat());
    assert!(run.code == 0 && !run.stderr.contains("its secrets"), "{run:?}");
    assert_eq!(receipt::store_without(&policy, "later").unwrap(), None);
    add_route(&project, "new");
    assert!(!project.run(&PUBLISH).stderr.contains("its secrets"));
}

#[test]
fn a_watcher_shows_the_wait_for_a_restart_until_another_run_reports_it() {
    let rig = Rig::sqlite();
    let project = rig.project();
    let mut watcher = rig.publisher(&project);
    rig.watch(&mut watcher, 5);
    project.write("secret", "a secret that Spin lacks");
    rig.watch(&mut watcher, 5);
    assert_eq!(watcher.health().answer().1["faults"], serde_json::json!(["restart"]));
    let mut reporter = rig.publisher(&project);
    reporter.note_restart();
    reporter.once().unwrap();
    rig.watch(&mut watcher, 5);
    assert_eq!(watcher.health().answer().1["status"], "ok");
}
