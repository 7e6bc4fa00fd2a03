//! What SQLite's one writer settles by itself, and replicas must settle with locks.

use std::collections::BTreeSet;
use std::time::Duration;

use catgate_control::keys::Status;
use catgate_control::revocation::{Kind, Revocations, Target};
use catgate_control::time::{self, DAY, HOUR};
use catgate_core::text::to_base64;
use catgate_service::{Clock, MintRequest, Service, Settings};
use catgate_tests::content::eme_kid;
use catgate_tests::postgres::sql;
use catgate_tests::project::{Project, TITLE};
use serde_json::{Value, json};

use super::{fleet, records, text};

const AT_ONCE: usize = 16;

fn at_once<T: Send>(work: impl Fn(usize) -> T + Sync) -> Vec<T> {
    let (work, gate) = (&work, &std::sync::Barrier::new(AT_ONCE));
    std::thread::scope(|scope| {
        let threads: Vec<_> = (0..AT_ONCE).map(|index| scope.spawn(move || (gate.wait(), work(index)).1)).collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    })
}

fn granted(answers: &[(u16, Value)]) -> usize {
    assert!(answers.iter().all(|(status, _)| *status < 500), "{answers:?}");
    answers.iter().filter(|(status, _)| *status == 200).count()
}

#[test]
fn limits_rentals_devices_leases_and_keys_hold_across_replicas() {
    let fleet = fleet();
    let replicas = [(); 2].map(|()| fleet.replica(&["--content-keys", "--sessions-per-title", "9"]));
    let api = |index: usize| &replicas[index % 2].0.api;
    let packager = fleet.first.read("private/packager.secret");
    let made =
        at_once(|index| api(index).try_call(packager.trim(), "POST", "/v1/content/film/keys", &Value::Null).unwrap());
    assert!(made.iter().all(|(status, _)| *status < 300), "{made:?}");
    let kids = [eme_kid(text(&made[0].1["kid"]))];
    let rental =
        json!({ "kind": "rental", "titles": ["film"], "window": DAY, "offline": { "lifetime": DAY, "plays": 3 } });
    assert_eq!(api(0).as_admin("PUT", "/v1/products/rent", rental).0, 200);
    fleet.run("content subscriptions set alice rent");

    let request = json!({ "account": "alice", "paths": "/vod/film/" });
    let mut minted = at_once(|index| api(index).as_backend("POST", "/v1/tokens", request.clone()));
    assert_eq!(granted(&minted), 9);
    minted.retain(|(status, _)| *status == 200);
    let token = |index: usize| text(&minted[index].1["token"]);
    let refreshes = at_once(|index| api(index).as_backend("POST", "/v1/tokens/refresh", json!({ "token": token(0) })));
    assert_eq!(granted(&refreshes), 1);

    let license = |index, token, route, body: Value| api(index).try_call(token, "POST", route, &body).unwrap();
    assert_eq!(
        granted(&at_once(|index| license(index, token(0), "/license/clearkey", json!({ "kids": kids })))),
        AT_ONCE
    );
    catgate_tests::service::eventually("it is audited", || !records(&fleet.first, "rental_started").is_empty());
    assert_eq!(records(&fleet.first, "rental_started").len(), 1);

    let device = |index: usize| to_base64([index as u8 + 9; 32]);
    let epochs =
        at_once(|index| license(index, token(0), "/license/epoch", json!({ "device_key": device(index / 8) })));
    assert_eq!((granted(&epochs), sql(&fleet.url, "SELECT count(*) FROM epoch_keys")), (8, "1".into()));
    let lease = |index| json!({ "device_key": device(index % 8), "kids": kids });
    let leases = at_once(|index| license(index / 8, token(1 + index % 8), "/license/lease", lease(index)));
    assert_eq!((granted(&leases), sql(&fleet.url, "SELECT count(*) FROM leases")), (10, "5".into()));
}

fn open(folder: &Project, clock: &Clock) -> Service {
    Service::open(&folder.path("policy.toml"), Settings { clock: clock.clone(), ..Settings::default() }).unwrap()
}

#[test]
fn one_replica_rotates_and_one_that_has_not_heard_signs_nothing_that_outlasts_its_key() {
    let (fleet, clock) = (fleet(), Clock::manual(time::now()));
    let folders = [(); 4].map(|()| fleet.folder());
    let [behind, others @ ..] = folders.each_ref().map(|folder| open(folder, &clock));
    let mint = |service: &Service, runtime| {
        let request =
            MintRequest { account: "alice".into(), paths: vec![TITLE.into()], runtime, ..MintRequest::default() };
        service.mint(&request, None).unwrap()
    };
    let keys = || fleet.first.policy().key_rings[0].list(clock.now()).unwrap();
    clock.advance(Duration::from_secs((7 * DAY + HOUR).unsigned_abs()));
    let promised = mint(&behind, Some(30 * 3600));
    at_once(|index| others[index % 3].maintain());
    let statuses = BTreeSet::from_iter(keys().iter().map(|(_, status)| status.to_string()));
    assert_eq!((keys().len(), statuses.len()), (3, 3));

    for issued in [promised, mint(&behind, None), mint(&behind, Some(40 * 3600))] {
        let (key, status) = keys().into_iter().find(|(key, _)| key.kid == issued.kid).unwrap();
        assert!(status != Status::Standby && key.exp.is_none_or(|end| end >= issued.expires_at), "{}", issued.kid);
    }
    assert_eq!(records(&fleet.first, "rotation").len(), 5);
}

#[test]
fn writers_number_revocations_without_a_gap_and_a_reader_follows_a_sweep() {
    let fleet = fleet();
    let (feed, now) = (fleet.first.policy().feed, time::now());
    let sessions = |name: &str, count| {
        Vec::from_iter((0..count).map(|index| Target::new(Kind::Session, format!("{name}-{index}"))))
    };
    let mut reader = Revocations::open(&feed).unwrap();
    reader.revoke(&feed, &sessions("lapsed", 1200), now - 30 * DAY).unwrap();
    let written =
        at_once(|index| Revocations::open(&feed).unwrap().revoke(&feed, &sessions(&index.to_string(), 2), now));
    let numbers = BTreeSet::from_iter(written.into_iter().flat_map(Result::unwrap).map(|change| change.sequence));
    assert!(numbers.into_iter().eq(1201..=1232));
    assert!(reader.refresh().unwrap());
    assert_eq!((reader.sequence(), reader.changes_after(0).len(), reader.in_force(now).len()), (1232, 32, 32));
    assert_eq!(sql(&fleet.url, "SELECT count(*) FROM revocations"), "32");
}
