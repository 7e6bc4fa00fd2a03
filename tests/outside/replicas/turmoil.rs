//! Three replicas behind nginx, under load, while each is killed in turn, keys rotate and PostgreSQL restarts.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::net::SocketAddr;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use catgate_core::revocation::{HEAD_ENTRY, Head};
use catgate_sim::{Deployment, Options};
use catgate_tests::content::eme_kid;
use catgate_tests::edge::Edge;
use catgate_tests::hosts::wait_for;
use catgate_tests::nginx::Nginx;
use catgate_tests::origin::{Origin, closed_port};
use catgate_tests::postgres::sql;
use catgate_tests::project::Project;
use catgate_tests::service::{Api, Service, eventually};
use catgate_tests::tools::Process;
use serde_json::{Value, json};

use super::{Fleet, records, text};

const LIMIT: usize = 2;
const FLAGS: &str = "--content-keys --max-streams 2 --rotate-every 1s --publish-delay 1s --overlap 5s";
/// Far longer than the overlap and the edge's renewals, so that only the database's promise keeps a key.
const RUNTIME: u32 = 40 * 3600;
const CLIENTS: usize = 6;
/// Viewings of one account, which the clients start side by side.
const TRIES: usize = 6;
const MOST_VIEWINGS: usize = 60_000;
const STORE: &str = "spin/.spin/sqlite_key_value.db";

type Store = HashMap<String, String>;

#[derive(Default)]
struct Acknowledged {
    /// By the bundle that the edge had when each arrived.
    tokens: BTreeMap<String, (Store, Vec<Value>)>,
    licences: Vec<Value>,
    /// Each playback session that was to be stopped, and whether that was acknowledged.
    stops: BTreeMap<String, bool>,
    /// For each account, those that were granted and that no one has tried to stop.
    streams: BTreeMap<String, usize>,
    over_limit: usize,
    unanswered: usize,
}

impl Acknowledged {
    fn all_tokens(&self) -> impl Iterator<Item = &Value> {
        self.tokens.values().flat_map(|(_, tokens)| tokens)
    }

    fn kids(&self) -> BTreeSet<String> {
        self.all_tokens().map(|issued| text(&issued["kid"]).into()).collect()
    }
}

struct World {
    api: Api,
    publisher: Project,
    kid: String,
    viewings: AtomicUsize,
    acknowledged: Mutex<Acknowledged>,
}

impl World {
    /// What the publisher has given the edge.
    fn store(&self) -> Store {
        let store = rusqlite::Connection::open(self.publisher.path(STORE)).unwrap();
        store.busy_timeout(Duration::from_secs(60)).unwrap();
        let mut entries = store.prepare("SELECT key, CAST(value AS TEXT) FROM spin_key_value").unwrap();
        entries.query_map([], |row| row.try_into()).unwrap().map(Result::unwrap).collect()
    }

    /// The answer, if it is a success. No viewer may be refused, but for the limit.
    fn post(&self, credential: &str, target: &str, body: Value) -> Option<Value> {
        match self.api.try_call(credential, "POST", target, &body) {
            Some((200 | 204, answer)) => return Some(answer),
            Some((409, answer)) if answer["error"] == "too_many_streams" => {
                self.acknowledged.lock().unwrap().over_limit += 1
            }
            Some((502..=504, _)) | None => self.acknowledged.lock().unwrap().unanswered += 1,
            Some(refusal) => panic!("{target}: {refusal:?}"),
        }
        std::thread::sleep(Duration::from_millis(20));
        None
    }

    fn token(&self, target: &str, request: Value) -> Option<Value> {
        let (issued, store) = (self.post(&self.api.backend, target, request)?, self.store());
        let tokens = &mut self.acknowledged.lock().unwrap().tokens;
        tokens.entry(store["bundle"].clone()).or_insert((store, Vec::new())).1.push(issued.clone());
        Some(issued)
    }

    fn view(&self, number: usize) -> Option<()> {
        let account = format!("family-{}", number / TRIES);
        let issued =
            self.token("/v1/tokens", json!({ "account": account, "paths": "/vod/film/", "runtime": RUNTIME }))?;
        {
            let streams = &mut self.acknowledged.lock().unwrap().streams;
            *streams.entry(account.clone()).or_default() += 1;
            assert!(streams[&account] <= LIMIT, "{account} passed its limit");
        }
        self.post(text(&issued["token"]), "/license/clearkey", json!({ "kids": [self.kid] }))?;
        self.acknowledged.lock().unwrap().licences.push(issued["token_id"].clone());
        self.token("/v1/tokens/refresh", json!({ "token": issued["token"] }))?;
        if number.is_multiple_of(5) {
            let note =
                |is_done| self.acknowledged.lock().unwrap().stops.insert(text(&issued["session"]).into(), is_done);
            *self.acknowledged.lock().unwrap().streams.get_mut(&account).unwrap() -= 1;
            note(false);
            self.post(
                &self.api.backend,
                "/v1/streams/stop",
                json!({ "account": account, "session": issued["session"] }),
            )?;
            note(true);
        }
        Some(())
    }

    /// Waits for more viewings, and with `rotates`, for a key that has not signed before.
    #[track_caller]
    fn goes_on(&self, rotates: bool) {
        let progress = || self.acknowledged.lock().map(|so_far| (so_far.licences.len(), so_far.kids().len())).unwrap();
        let before = progress();
        let is_further = || Some(progress()).filter(|now| now.0 > before.0 + 10 && (!rotates || now.1 > before.1));
        wait_for(Duration::from_secs(120), is_further).expect("viewers are served");
    }
}

/// Ends the clients however the test does.
struct Stop(Arc<AtomicBool>);

impl Drop for Stop {
    fn drop(&mut self) {
        self.0.store(true, Ordering::SeqCst);
    }
}

#[test]
fn nothing_acknowledged_is_lost_no_limit_is_passed_and_the_edge_refuses_no_token() {
    let origin = Origin::echo();
    let fleet = Fleet::new(&origin.url());
    let kid = eme_kid(&fleet.run("content keys new film"));
    fleet.run("content products set films --kind catalogue --title film");
    let accounts = format!("generate_series(0, {}) n", MOST_VIEWINGS / TRIES);
    sql(&fleet.url, &format!("INSERT INTO subscriptions SELECT 'family-' || n, 'films', 0 FROM {accounts}"));

    let publisher = fleet.folder();
    publisher.run(&["build", "--target", "spin", "--out", "spin"]).ok();
    let publish = ["publish", "--target", "spin", "--sqlite", STORE];
    publisher.run(&publish).ok();
    let watcher = Process::quiet(publisher.command(&publish).arg("--watch"));

    let addresses: [SocketAddr; 3] = [(); 3].map(|()| closed_port());
    // Each start is on a new disk.
    let start =
        |address: SocketAddr| fleet.replica(&format!("{FLAGS} --listen {address}").split(' ').collect::<Vec<_>>());
    let mut replicas: [Option<(Service, Project)>; 3] = addresses.map(|address| Some(start(address)));
    let servers = addresses.map(|address| format!("server {address} max_fails=0;")).concat();
    let nginx =
        Nginx::with(&format!("upstream replicas {{ {servers} }}"), "location / { proxy_pass http://replicas; }");

    let api = Api::at(nginx.address, &fleet.first);
    let world = World { api, publisher, kid, viewings: AtomicUsize::new(0), acknowledged: Mutex::default() };
    std::thread::scope(|scope| {
        let stop = Stop(Arc::default());
        for _ in 0..CLIENTS {
            let (world, is_over) = (&world, Arc::clone(&stop.0));
            scope.spawn(move || {
                let numbers = std::iter::repeat_with(|| world.viewings.fetch_add(1, Ordering::SeqCst));
                for number in numbers.take_while(|number| *number < MOST_VIEWINGS && !is_over.load(Ordering::SeqCst)) {
                    world.view(number);
                    std::thread::sleep(Duration::from_millis(40));
                }
            });
        }
        world.goes_on(false);
        for (turn, address) in addresses.into_iter().enumerate() {
            replicas[turn] = None;
            world.goes_on(true);
            replicas[turn] = Some(start(address));
            if turn < 2 {
                if turn == 0 {
                    fleet.server.stop()
                } else {
                    fleet.server.crash()
                }
                fleet.server.resume();
                world.goes_on(false);
            }
        }
        world.goes_on(true);
    });
    check(&fleet, &world);
    drop(watcher);
}

fn check(fleet: &Fleet, world: &World) {
    let acknowledged = world.acknowledged.lock().unwrap();
    let Acknowledged { tokens, licences, stops, streams, over_limit, unanswered } = &*acknowledged;
    let (count, keys) = (acknowledged.all_tokens().count(), acknowledged.kids().len());
    println!("{count} tokens under {keys} keys, {} licences, {} stops", licences.len(), stops.len());
    println!("{over_limit} mints over the limit, {unanswered} requests unanswered");
    assert!(keys >= 5 && *over_limit > 0 && *unanswered > 0 && stops.values().any(|is_done| *is_done));

    fleet.run("audit verify");
    let ids = |kinds: &[&str]| -> BTreeSet<String> {
        let records = kinds.iter().flat_map(|kind| records(&fleet.first, kind));
        records.filter_map(|record| Some(record["token_id"].as_str()?.into())).collect()
    };
    let (issued, licensed) = (ids(&["mint", "refresh"]), ids(&["license"]));
    assert!(acknowledged.all_tokens().all(|token| issued.contains(text(&token["token_id"]))), "a mint was lost");
    assert!(licences.iter().all(|id| licensed.contains(text(id))), "a licence was lost");
    let sessions = sql(&fleet.url, "SELECT id FROM sessions");
    assert!(acknowledged.all_tokens().all(|token| sessions.contains(text(&token["session"]))), "a session was lost");
    for (account, known) in streams {
        let (_, held) = world.api.as_backend("GET", &format!("/v1/accounts/{account}/streams"), Value::Null);
        assert!((*known..=LIMIT).contains(&held["streams"].as_array().unwrap().len()), "{account}: {held}");
    }

    let policy = fleet.first.policy();
    let edge = |store: Store| {
        let mut deployment = Deployment::of(&policy).unwrap();
        deployment.store = store;
        Edge::with(deployment, Options::default())
    };
    let verdict = |edge: &Edge, issued: &Value| edge.get(text(&issued["token"]), "/vod/film/seg_0.m4s").status;
    for (store, tokens) in tokens.values() {
        let edge = edge(store.clone());
        let playing = tokens.iter().filter(|issued| !stops.contains_key(text(&issued["session"])));
        playing.for_each(|issued| assert_eq!(verdict(&edge, issued), 200, "the edge lacked {}", issued["kid"]));
    }
    let newest = || sql(&fleet.url, "SELECT max(sequence) FROM revocations").parse::<u64>().ok();
    let published = || Head::read(world.store()[HEAD_ENTRY].as_bytes()).map(|head| head.sequence);
    eventually("the publisher has caught up", || published() == newest());
    let (edge, keys) = (edge(world.store()), policy.key_rings[0].list(0).unwrap());
    for issued in acknowledged.all_tokens() {
        let (key, _) = keys.iter().find(|(key, _)| issued["kid"] == *key.kid).expect("its key is still there");
        assert!(key.exp.is_none_or(|end| Some(end) >= issued["expires_at"].as_i64()), "{} ends too soon", key.kid);
        match stops.get(text(&issued["session"])) {
            None => assert_eq!(verdict(&edge, issued), 200),
            Some(true) => assert_eq!(verdict(&edge, issued), 403, "a stop was lost"),
            Some(false) => {}
        }
    }
}
