//! `catgate publish` beside real servers on loopback. This file has Spin's Redis.

mod server;
mod tls;
mod vault;
mod workers;

use std::sync::{Arc, Mutex};
use std::time::Duration;

use catgate_publish::{Clock, Credential, Destination, Force, Publisher, SystemClock};
use catgate_sim::{Deployment, Options};
use catgate_tests::edge::Edge;
use catgate_tests::hosts::wait_for;
use catgate_tests::origin::Origin;
use catgate_tests::project::{Project, SEGMENT};
use catgate_tests::publish::rig::revoke;
use catgate_tests::tools::Process;

use self::server::{PASSWORD, Redis};

const PUBLISH: [&str; 5] = ["publish", "--target", "spin", "--credential-file", "redis.url"];

fn project(origin: &Origin, redis: &Redis) -> Project {
    let project = Project::with_origin(&origin.url());
    project.write("redis.url", redis.url());
    project
}

/// The component, with the store as Spin would read it, and the secrets that Spin was started with.
fn edge(project: &Project, redis: &Redis, secrets: &str) -> Edge {
    let mut deployment = Deployment::of(&project.policy()).unwrap();
    deployment.store = redis.entries();
    deployment.variables.insert("secrets".into(), secrets.into());
    Edge::with(deployment, Options::default())
}

fn viewer(project: &Project, index: usize) -> String {
    project.token_with(|token| token.sub = Some(format!("viewer-{index}")))
}

#[test]
fn the_component_reads_what_was_pushed_and_no_secret_is_in_redis() {
    let (origin, redis) = (Origin::echo(), Redis::start());
    let project = project(&origin, &redis);
    revoke(&project, 0..5000);
    assert_eq!(project.run(&PUBLISH).ok(), "revocations: at sequence 5000, 256 shards sent\npolicy: new bundle");
    revoke(&project, 5000..5001);
    assert!(project.run(&PUBLISH).ok().starts_with("revocations: at sequence 5001, 1 shard sent"));
    assert!(redis.ask(&["INFO", "commandstats"]).contains("cmdstat_exec:calls=3,"), "one transaction for each write");

    let secrets = project.read(&format!("private/published/spin-127.0.0.1-{}-0/secrets.json", redis.port));
    let edge = edge(&project, &redis, &secrets);
    assert_eq!(
        [0, 5000, 5001].map(|index| edge.reason(&viewer(&project, index), SEGMENT)),
        ["revoked", "revoked", "ok"]
    );
    let secrets: serde_json::Value = serde_json::from_str(&secrets).unwrap();
    let secret = secrets["keys"].as_object().unwrap().values().next().unwrap().as_str().unwrap();
    assert!(!redis.entries().values().any(|value| value.contains(secret)));

    project.write("redis.url", redis.url().replace(PASSWORD, "hunter2"));
    let refusal = project.run(&PUBLISH).error();
    assert!(refusal.contains("check the URL's user and password") && !refusal.contains("hunter2"), "{refusal}");
}

#[test]
fn an_edge_that_awaits_a_restart_plays_on_through_later_releases() {
    let (origin, redis) = (Origin::echo(), Redis::start());
    let project = project(&origin, &redis);
    let started_with = project.policy().secrets_json();
    project.run(&PUBLISH).ok();
    project.extend_policy("[origin_auth]\nheader = \"X-Auth\"\nsecret_file = \"secret\"");
    project.write("secret", "a secret that Spin lacks");
    let warning = project.run(&PUBLISH).stderr;
    let file = warning.split_once("start it with `").unwrap().1.split('`').next().unwrap();
    project.add_routes("later", 1);
    revoke(&project, 0..1);
    project.run(&PUBLISH).ok();

    for (secrets, is_behind) in [(started_with, true), (project.read(file), false)] {
        let edge = edge(&project, &redis, &secrets);
        let reply = edge.get(&viewer(&project, 1), SEGMENT);
        assert_eq!((reply.status, edge.record(&reply).to_string().contains("previous_bundle")), (200, is_behind));
        assert_eq!(edge.reason(&viewer(&project, 0), SEGMENT), "revoked");
    }
}

/// Runs something the first time that it is asked the time after Redis has been read.
struct Interrupting<F>(Arc<Redis>, Mutex<Option<F>>);

impl<F: FnOnce() + Send> Clock for Interrupting<F> {
    fn now(&self) -> i64 {
        let has_read = |_: &mut F| self.0.ask(&["INFO", "commandstats"]).contains("cmdstat_watch");
        self.1.lock().unwrap().take_if(has_read).into_iter().for_each(|interruption| interruption());
        SystemClock.now()
    }

    fn sleep_until(&self, _: i64) {}
}

#[test]
fn a_publisher_that_is_overtaken_after_it_looked_writes_nothing() {
    let (origin, redis) = (Origin::echo(), Arc::new(Redis::start()));
    let (older, newer) = (project(&origin, &redis), project(&origin, &redis));
    revoke(&older, 0..1);
    revoke(&newer, 0..2);
    let clock = Interrupting(Arc::clone(&redis), Mutex::new(Some(move || drop(newer.run(&PUBLISH).ok()))));
    let spin = Destination::Spin { redis_url: Credential::new(&redis.url()).unwrap() };
    let publisher =
        Publisher::new(&older.path("policy.toml"), spin, Force::default(), Arc::new(clock), Arc::new(|_| {}));
    let refusal = publisher.unwrap().once().unwrap_err().to_line();
    assert!(refusal.contains("ends at sequence 1, and the store already has 2"), "{refusal}");
    assert!(redis.entries()["revocations"].starts_with("revocations 1 2 "));
}

#[test]
fn a_watcher_makes_good_an_old_build_and_a_redis_that_lost_everything() {
    let (origin, redis) = (Origin::echo(), Redis::start());
    let project = project(&origin, &redis);
    revoke(&project, 0..200);
    project.build("spin").ok();
    revoke(&project, 200..400);
    let _watcher = Process::piped(project.command(&PUBLISH).arg("--watch"));
    let mut wanted = project.policy().entries().unwrap();
    wanted.insert("bundle".into(), project.policy().bundle_json());
    wanted.remove("revocations");
    let becomes_whole = || {
        let is_whole = |held: &std::collections::HashMap<String, String>| {
            wanted.iter().all(|(key, value)| held.get(key) == Some(value))
                && held["revocations"].starts_with("revocations 1 400 ")
        };
        wait_for(Duration::from_secs(60), || Some(redis.entries()).filter(is_whole)).is_some()
    };
    assert!(becomes_whole());
    redis.pipe(&project.path("spin/store.resp"));
    assert!(becomes_whole());
    redis.ask(&["CLIENT", "KILL", "USER", "publisher"]);
    redis.ask(&["FLUSHDB"]);
    assert!(becomes_whole());
}
