//! The real binary over HTTP.

use std::sync::Barrier;

use catgate_tests::content::Shop;
use catgate_tests::edge::Edge;
use catgate_tests::postgres;
use catgate_tests::project::{MASTER, Project, TITLE};
use catgate_tests::service::{Api, Service, eventually};
use serde_json::{Value, json};

use super::super::{error, text};
use super::each;

const RACERS: usize = 16;

fn start(api: &Api, members: Value) -> (u16, Value) {
    let mut request = json!({ "account": "alice", "paths": TITLE });
    request.as_object_mut().unwrap().extend(members.as_object().unwrap().clone());
    api.as_backend("POST", "/v1/tokens", request)
}

fn streams(api: &Api, account: &str) -> Value {
    api.as_backend("GET", &format!("/v1/accounts/{account}/streams"), Value::Null).1["streams"].take()
}

#[test]
fn streams_and_devices_are_listed_stopped_removed_and_counted() {
    let project = Project::sample();
    let service = Service::start(&project, &["--max-streams", "2", "--max-devices", "3"]);
    let edge = Edge::watching(&project);
    let [tv, phone] = ["tv", "a/phone"].map(|device| start(&service, json!({ "device": device })).1);
    assert_eq!(error(start(&service, json!({ "device": "laptop" }))), "409 too_many_streams");
    assert_eq!(each(&streams(&service, "alice"), "session"), json!([tv["session"], phone["session"]]));

    let stop = json!({ "account": "alice", "session": tv["session"] });
    assert_eq!(error(service.as_admin("POST", "/v1/streams/stop", stop.clone())), "401 unauthorized");
    for _ in 0..2 {
        assert_eq!(service.as_backend("POST", "/v1/streams/stop", stop.clone()).0, 204);
    }
    let remove = || service.as_backend("DELETE", "/v1/accounts/alice/devices/a%2Fphone", Value::Null).0;
    assert_eq!([remove(), remove()], [204, 404]);
    let (_, devices) = service.as_backend("GET", "/v1/accounts/alice/devices", Value::Null);
    assert_eq!((each(&devices["devices"], "device"), streams(&service, "alice")), (json!(["tv"]), json!([])));
    eventually("the edge refuses both", || {
        [&tv, &phone].iter().all(|it| edge.reason(text(&it["token"]), MASTER) == "revoked")
    });

    let metrics = String::from_utf8(service.send("GET", "/metrics", &[], b"").body).unwrap();
    for (event, outcome) in
        [("stream_limit", "refused"), ("stream_ended", "stopped"), ("stream_ended", "device_removed")]
    {
        assert!(
            metrics.contains(&format!("catgate_events_total{{event=\"{event}\",outcome=\"{outcome}\"}} 1\n")),
            "{metrics}"
        );
    }
    assert_eq!(each(&service.audit("kind=refusal").into(), "error"), json!(["too_many_streams"]));
}

/// On PostgreSQL the racers are spread over three replicas.
#[test]
fn of_many_who_start_at_once_only_the_limit_play() {
    let project = Project::sample();
    let flags = ["--max-streams", "3", "--sessions-per-title", "100"];
    let replicas: Vec<_> =
        (0..if postgres::is_engine() { 3 } else { 1 }).map(|_| Service::start(&project, &flags)).collect();
    let (apis, barrier): (Vec<_>, _) = (replicas.iter().map(|replica| &replica.api).collect(), Barrier::new(RACERS));
    let race = |members: &(dyn Fn(usize) -> Value + Sync)| -> usize {
        let racer = |index: usize| {
            barrier.wait();
            let (status, answer) = start(apis[index % apis.len()], members(index));
            assert!(status == 200 || status == 409, "{answer}");
            usize::from(status == 200)
        };
        std::thread::scope(|scope| {
            let racers: Vec<_> = (0..RACERS).map(|index| scope.spawn(move || racer(index))).collect();
            racers.into_iter().map(|racer| racer.join().unwrap()).sum()
        })
    };
    for account in ["a", "b", "c", "d"] {
        assert_eq!(race(&|_| json!({ "account": account })), 3);
        // All choose the same rival, and one gets its slot.
        let code = streams(apis[0], account)[0]["code"].take();
        assert_eq!(race(&|_| json!({ "account": account, "end": code })), 1);
        assert_eq!(streams(apis[0], account).as_array().unwrap().len(), 3);

        let account = format!("{account}2");
        assert_eq!(race(&|_| json!({ "account": account, "device": "shared" })), RACERS);
        assert_eq!(streams(apis[0], &account).as_array().unwrap().len(), 1);
        let account = format!("{account}3");
        assert_eq!(race(&|index| json!({ "account": account, "device": index.to_string(), "max_devices": 2 })), 2);
    }
}

#[test]
fn a_product_has_slots_of_its_own_and_the_most_generous_counts() {
    let shop = Shop::open(Project::sample());
    shop.run("products set basic --kind base --title film* --max-streams 1");
    shop.put("/v1/products/family", json!({ "kind": "package", "titles": ["film*"], "max_streams": 2 }));
    shop.put("/v1/products/sport", json!({ "kind": "channel", "titles": ["match"], "max_streams": 1 }));
    assert!(shop.run("products list --json").contains("\"max_streams\": 2"));
    let none = json!({ "kind": "base", "titles": ["a"], "max_streams": 0 });
    assert_eq!(shop.api.as_admin("PUT", "/v1/products/none", none).1["member"], "max_streams");

    let subscribe = |product: &str| shop.put(&format!("/v1/accounts/alice/subscriptions/{product}"), json!({}));
    let statuses = |titles: &[&str]| Vec::from_iter(titles.iter().map(|title| shop.try_mint("alice", title).0));
    ["basic", "sport"].into_iter().for_each(|product| drop(subscribe(product)));
    assert_eq!(statuses(&["film1", "match", "film2", "match"]), [200, 200, 409, 409]);
    let own = json!({ "paths": "/vod/match/", "max_streams": 1 });
    assert_eq!([(); 2].map(|()| start(&shop.api, own.clone()).0), [200, 409]);

    shop.put("/v1/accounts/bob/subscriptions/basic", json!({}));
    shop.put("/v1/accounts/bob/subscriptions/family", json!({}));
    assert_eq!([(); 3].map(|()| shop.try_mint("bob", "film1").0), [200, 200, 409]);
    assert_eq!(each(&streams(&shop.api, "bob"), "product"), json!(["family", "family"]));
}

#[test]
fn a_revocation_that_could_not_be_written_is_written_after_a_restart() {
    if postgres::is_engine() {
        return eprintln!("not run: on PostgreSQL the journal is no file");
    }
    let project = Project::sample();
    let service = Service::start(&project, &["--max-streams", "1"]);
    let first = start(&service, json!({ "device": "tv" })).1;
    let journal = project.policy().feed.file;
    std::fs::create_dir(&journal).unwrap();
    assert_eq!(start(&service, json!({ "device": "tv" })).0, 200);
    let refreshed = service.as_backend("POST", "/v1/tokens/refresh", json!({ "token": first["token"] }));
    assert_eq!(error(refreshed), "403 stream_ended");
    eventually("it reports a fault", || service.notices.all().iter().any(|line| line.starts_with("streams: ")));

    drop(service);
    std::fs::remove_dir(&journal).unwrap();
    let (_service, edge) = (Service::start(&project, &[]), Edge::watching(&project));
    eventually("the edge refuses it", || edge.reason(text(&first["token"]), MASTER) == "revoked");
}
