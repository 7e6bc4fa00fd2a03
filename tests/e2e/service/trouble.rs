//! The service while something under it is full, hung, locked or used up.

use std::io::Write;
use std::net::TcpStream;
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, RwLock};
use std::thread;
use std::time::Duration;

use catgate_tests::client;
use catgate_tests::content::Shop;
use catgate_tests::origin::{Origin, response};
use catgate_tests::project::{Project, TITLE};
use catgate_tests::service::{Api, Service, eventually};
use serde_json::{Value, json};

use super::{error, text};

/// On SQLite, under a shell's `ulimit`.
fn limited(project: &Project, limit: &str) -> Service {
    let (plain, mut command) = (project.command(&[]), Command::new("sh"));
    let script = format!(r#"ulimit {limit} && exec "$0" service --listen 127.0.0.1:0"#);
    command.args(["-c", &script]).arg(plain.get_program()).current_dir(project.path(""));
    Service::launch(project, command.env_remove("CATGATE_DATABASE_URL"))
}

fn try_mint(api: &Api, account: usize) -> (u16, Value) {
    api.as_backend("POST", "/v1/tokens", json!({ "account": format!("viewer-{account}"), "paths": TITLE }))
}

#[test]
fn a_full_disk_is_a_fault_and_ends_readiness() {
    let project = Project::sample();
    let service = limited(&project, "-f 2048");
    assert_eq!((service.faults(), service.is_ready()), (vec![], true));
    let refusal = (0..2000).map(|account| try_mint(&service, account)).find(|(status, _)| *status != 200);
    assert_eq!(error(refusal.expect("the disk fills")), "503 unavailable");
    assert!(service.has_fault("requests") && service.metric("catgate_faults") > Some(0.0));

    eventually("the probe's write fails too", || service.has_fault("database") && !service.is_ready());
    assert_eq!(service.metric(r#"catgate_fault{part="database"}"#), Some(1.0));
    assert_eq!(service.metric("catgate_ready"), Some(0.0));
    service.await_notice("database: the database failed");
}

#[test]
fn a_locked_database_and_a_crowd_that_waits_for_it_leave_health_answering() {
    let project = Project::sample();
    // 128 connections, of which the back end's requests may hold 56.
    let service = limited(&project, "-n 256");
    let outsider = rusqlite::Connection::open(project.path("private/service.db")).unwrap();
    outsider.busy_timeout(Duration::from_secs(60)).unwrap();
    outsider.execute_batch("BEGIN IMMEDIATE").unwrap();

    let answers: Vec<_> = thread::scope(|scope| {
        let api = &service.api;
        let crowd: Vec<_> = (0..150).map(|account| scope.spawn(move || try_mint(api, account))).collect();
        eventually("the lock shows", || service.has_fault("database") && !service.is_ready());
        assert_eq!(service.metric("catgate_ready"), Some(0.0));
        assert!(client::get(service.address, "/.well-known/jwks.json").text().contains(r#""kty":"EC""#));
        assert_eq!(service.as_admin("GET", "/v1/audit", Value::Null).0, 200, "a read needs no lock");
        outsider.execute_batch("ROLLBACK").unwrap();
        crowd.into_iter().map(|mint| mint.join().unwrap()).collect()
    });
    assert!(answers.iter().all(|(status, _)| [200, 503].contains(status)), "{answers:?}");
    assert!(answers.iter().any(|(_, answer)| answer["error"] == "overloaded" && answer["retry_after"] == 1));

    service.mint_for("alice");
    eventually("the faults clear", || service.faults().is_empty() && service.is_ready());
}

#[test]
fn idle_and_dawdling_connections_are_shed_before_descriptors_run_out() {
    let project = Project::sample();
    let service = limited(&project, "-n 256");
    let starts =
        ["", "POST /v1/tok", "POST /v1/tokens HTTP/1.1\r\ncontent-length: 9\r\n\r\n{", "GET /ready HTTP/1.1\r\n\r\n"];
    let connect = |start: &&str| {
        let mut stream = TcpStream::connect(service.address).unwrap();
        stream.write_all(start.as_bytes()).unwrap();
        stream
    };
    let idle: Vec<_> = starts.iter().cycle().take(300).map(connect).collect();
    service.mint_for("alice");
    assert!(service.metric(r#"catgate_events_total{event="connection",outcome="shed"}"#) >= Some(100.0));
    assert_eq!(service.metric("catgate_connections_limit"), Some(128.0));
    assert!(service.metric("catgate_connections") <= Some(128.0));
    drop(idle);
}

#[test]
fn a_hung_geo_service_delays_only_the_licences_that_need_it() {
    let (gate, is_sound) = (Arc::new(RwLock::new(())), Arc::new(AtomicBool::new(false)));
    let geo = Origin::new({
        let (gate, is_sound) = (Arc::clone(&gate), Arc::clone(&is_sound));
        move |_| {
            drop(gate.read());
            if is_sound.load(SeqCst) { response(200, &[], r#"{"network":["vpn"]}"#) } else { Vec::new() }
        }
    });
    let project = Project::sample();
    project.extend_policy(&format!("[geo]\nservice = '{}'\ntimeout_ms = 10000", geo.url()));
    project.extend_policy("[[route]]\npath = '/vod/strict/'\nvpn = 'deny'\non_outage = 'allow'");
    project.extend_policy("[[route]]\npath = '/vod/*/'");
    let shop = Shop::open(project);
    let [strict, plain] = ["strict", "plain"].map(|title| {
        shop.sell("alice", title);
        (shop.token("alice", title), shop.new_key(title).0)
    });
    let api = &shop.api;
    let ask =
        |(token, kid): &(String, String)| api.send("GET", &format!("/cat/{token}/license/hls/{kid}"), &[], b"").status;

    // More of them than are worked on at once; and then, in a known outage, one that tries for all.
    for (waiting, passing) in [(40, &plain), (1, &strict)] {
        thread::scope(|scope| {
            let (closed, mut asked) = (gate.write().unwrap(), 0);
            let slow: Vec<_> = (0..waiting).map(|_| scope.spawn(|| ask(&strict))).collect();
            eventually("they all wait for the geo service", || {
                asked += geo.take().len();
                asked == waiting
            });
            assert_eq!((ask(passing), api.is_ready(), geo.take().len()), (200, true, 0));
            assert!(slow.iter().all(|licence| !licence.is_finished()));
            drop(closed);
            assert!(slow.into_iter().all(|licence| licence.join().unwrap() == 200));
        });
        assert_eq!(api.faults(), ["geo"]);
    }
    is_sound.store(true, SeqCst);
    assert_eq!((ask(&strict), api.faults()), (403, vec![]));
}

#[test]
fn a_revoked_viewer_cannot_fill_the_trail_or_crowd_others_out_of_it() {
    let (shop, clock) = Shop::with_clock(Project::sample());
    let (kid, _) = shop.new_key("film");
    let [pirate, other] = ["pirate", "other"].map(|account| {
        shop.sell(account, "film");
        let (_, issued) = shop.try_mint(account, "film");
        assert_eq!(shop.api.as_admin("POST", "/v1/revocations", json!({ "session": issued["session"] })).0, 200);
        text(&issued["token"]).to_owned()
    });
    (0..150).for_each(|_| assert_eq!(shop.outcome(&pirate, &kid), "403 revoked"));
    assert_eq!(shop.api.audit("kind=license").len(), 60);
    shop.outcome(&other, &kid);
    assert_eq!(shop.api.audit("kind=license&account=other")[0]["unrecorded"], 90);
    clock.advance(Duration::from_secs(60));
    shop.outcome(&pirate, &kid);
    assert_eq!(shop.api.audit("kind=license&account=pirate").len(), 61);
}

#[test]
fn two_hundred_clients_at_once_are_all_served() {
    let shop = Shop::open(Project::sample());
    shop.sell("alice", "film");
    let (api, target) =
        (&shop.api, format!("/cat/{}/license/hls/{}", shop.token("alice", "film"), shop.new_key("film").0));
    thread::scope(|scope| {
        for _ in 0..200 {
            // On a starved machine the bound on a wait can end it, and a player then asks again.
            let mut statuses = (0..20).map(|_| api.send("GET", &target, &[], b"").status);
            scope.spawn(move || assert_eq!(statuses.find(|status| *status != 503), Some(200)));
        }
    });
    assert_eq!(api.metric(r#"catgate_queued_requests{queue="viewer"}"#), Some(0.0));
    let granted = || api.audit("kind=license").iter().filter(|record| record["outcome"] == "granted").count();
    eventually("each is on record", || granted() == 200);
}

#[test]
fn a_log_that_nobody_reads_holds_up_nothing() {
    let project = Project::sample();
    let service = Service::start(&project, &["--request-log", "-"]);
    // Twice what a pipe holds.
    (0..1000).for_each(|_| assert_eq!(client::get(service.address, "/nothing").status, 404));
    service.mint_for("alice");
    assert!(service.is_ready());
}
