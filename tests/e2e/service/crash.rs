//! The real binary, killed at seeded random points: under load, and while it starts.

use std::collections::BTreeSet;
use std::sync::Mutex;
use std::time::Duration;

use catgate_control::revocation::Revocations;
use catgate_control::time;
use catgate_tests::client;
use catgate_tests::project::{Project, TITLE};
use catgate_tests::service::{Api, Service, eventually};
use catgate_tests::tools::Process;
use serde_json::{Value, json};

use super::{exported, text};

const KILLS: u64 = 20;
const FLAGS: [&str; 2] = ["--publish-delay", "0"];

#[derive(Default)]
struct Acknowledged {
    tokens: Vec<Value>,
    revocations: Vec<Value>,
    keys: Vec<Value>,
}

/// Works until the service is gone. Every answer that arrives must be a success.
fn load(api: &Api, name: &str, seed: u64, acknowledged: &Mutex<Acknowledged>) -> Option<()> {
    let mut random = fastrand::Rng::with_seed(seed);
    let post = |credential, target, body: Value| {
        let (status, answer) = api.try_call(credential, "POST", target, &body)?;
        assert_eq!(status, 200, "{target}: {answer}");
        Some(answer)
    };
    for number in 0..1000 {
        let account = format!("{name}-{number}");
        let issued = post(&api.backend, "/v1/tokens", json!({ "account": account, "paths": TITLE }))?;
        acknowledged.lock().unwrap().tokens.push(issued.clone());
        let revocation = match random.u8(..10) {
            0 => {
                let rotated = post(&api.admin, "/v1/keys/rotate", Value::Null)?;
                acknowledged.lock().unwrap().keys.push(rotated["kid"].clone());
                continue;
            }
            1..4 => {
                let refreshed = post(&api.backend, "/v1/tokens/refresh", json!({ "token": issued["token"] }))?;
                acknowledged.lock().unwrap().tokens.push(refreshed);
                continue;
            }
            4..6 => json!({ "session": issued["session"] }),
            6..8 => json!({ "token_id": issued["token_id"] }),
            _ => json!({ "account": account }),
        };
        let revoked = post(&api.admin, "/v1/revocations", revocation)?;
        acknowledged.lock().unwrap().revocations.push(revoked["changes"][0].clone());
    }
    Some(())
}

fn check(project: &Project, service: &Service, acknowledged: &Acknowledged) {
    assert!(client::get(service.address, "/health").text().contains(r#""status":"ok""#));
    project.run(&["audit", "verify"]).ok();
    let (policy, records, now) = (project.policy(), exported(project, &[]), time::now());
    let of_kind = |kind: &'static str| records.iter().filter(move |record| record["kind"] == kind);

    let journal = Revocations::open(&policy).unwrap();
    // Not only those in force, since a replica may revoke an account a second time, in place of the first.
    let changes: Vec<_> = journal.changes_after(0).iter().map(|change| json!(change)).collect();
    assert!(acknowledged.revocations.iter().all(|change| changes.contains(change)), "a revocation was lost");
    assert!(of_kind("revocation").map(|record| &record["change"]).eq(&changes), "each change is audited once");

    let audited: BTreeSet<_> =
        of_kind("mint").chain(of_kind("refresh")).map(|record| text(&record["token_id"])).collect();
    assert!(acknowledged.tokens.iter().all(|issued| audited.contains(text(&issued["token_id"]))), "a mint was lost");
    let last = acknowledged.tokens.last().map(|issued| format!("/v1/owners/{}", text(&issued["session"])));
    assert!(
        last.is_none_or(|target| service.as_admin("GET", &target, Value::Null).0 == 200),
        "a playback session was lost"
    );

    let (ring, keys) = (&policy.key_rings[0], policy.key_rings[0].list(now).unwrap());
    for kid in acknowledged.keys.iter().chain(acknowledged.tokens.iter().map(|issued| &issued["kid"])) {
        assert!(
            keys.iter().any(|(key, _)| *kid == *key.kid && key.is_valid_at(now) && ring.can_sign(key)),
            "{kid} was lost"
        );
    }
    for (key, status) in keys {
        let audited = of_kind("rotation").rfind(|record| record["kid"] == *key.kid).unwrap();
        assert_eq!(audited["status"], status.to_string());
    }
}

#[test]
fn nothing_acknowledged_is_lost_and_it_starts_again_cleanly() {
    let (project, mut random) = (Project::sample(), fastrand::Rng::with_seed(7));
    let acknowledged = Mutex::new(Acknowledged::default());
    for round in 0..KILLS {
        // The pauses only spread the kills about. No outcome depends on them.
        let starting = Process::piped(project.command(&["service", "--listen", "127.0.0.1:0"]).args(FLAGS));
        std::thread::sleep(Duration::from_micros(random.u64(..40_000)));
        drop(starting);

        let service = Service::start(&project, &FLAGS);
        check(&project, &service, &acknowledged.lock().unwrap());
        let (api, enough) = (service.api.clone(), acknowledged.lock().unwrap().tokens.len() + random.usize(5..40));
        std::thread::scope(|scope| {
            for worker in 0..6 {
                let (api, acknowledged, seed) = (&api, &acknowledged, random.u64(..));
                scope.spawn(move || load(api, &format!("{round}-{worker}"), seed, acknowledged));
            }
            eventually("the load is under way", || acknowledged.lock().unwrap().tokens.len() >= enough);
            std::thread::sleep(Duration::from_micros(random.u64(..10_000)));
            drop(service);
        });
    }
    let acknowledged = acknowledged.into_inner().unwrap();
    check(&project, &Service::start(&project, &FLAGS), &acknowledged);
    let counts = [&acknowledged.tokens, &acknowledged.revocations, &acknowledged.keys].map(Vec::len);
    println!("acknowledged tokens, revocations and keys: {counts:?}");
    assert!(counts.iter().all(|&count| count >= 5));
}
