//! Publishers that call the mock or write a file of Spin's, on a clock that sleeping moves.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};

use crate::edge::Lines;
use crate::project::Project;
use catgate_control::revocation::{Head, Kind, Revocations, Target};
use catgate_control::time;
use catgate_publish::{Clock, Credential, Destination, Event, FastlyStores, Force, Publisher, Worker};

use super::mock::{ACCOUNT, Call, Mock, TOKEN};

pub const ORIGIN: &str = "https://origin.example.com";

pub struct FakeClock(AtomicI64);

impl Clock for FakeClock {
    fn now(&self) -> i64 {
        self.0.load(Ordering::SeqCst)
    }

    fn sleep_until(&self, time: i64) {
        self.0.fetch_max(time, Ordering::SeqCst);
    }
}

#[derive(Clone)]
pub struct Rig {
    /// As `--target` spells it.
    pub target: &'static str,
    pub clock: Arc<FakeClock>,
    pub mock: Mock,
    pub said: Lines,
    spin: Arc<Project>,
}

/// What a platform's stores hold.
pub struct Held {
    pub kv: BTreeMap<String, String>,
    pub config: BTreeMap<String, String>,
    pub secrets: Option<String>,
}

impl Rig {
    /// The clock starts at the top of the next hour, when Fastly's count does.
    pub fn fastly() -> Self {
        let clock = Arc::new(FakeClock(AtomicI64::new((time::now() / 3600 + 1) * 3_600_000)));
        let (mock, spin) = (Mock::new(clock.clone()), Arc::new(Project::empty()));
        Self { target: "fastly", mock, clock, said: Lines::default(), spin }
    }

    pub fn workers() -> Self {
        Self { target: "workers", ..Self::fastly() }
    }

    pub fn sqlite() -> Self {
        let rig = Self { target: "spin", ..Self::fastly() };
        rig.spin.write("store.db", "");
        rig
    }

    /// A [`project`] that this platform can run.
    pub fn project(&self) -> Project {
        let project = project(ORIGIN);
        if self.target == "spin" {
            project.extend_policy("[geo]\nservice = \"https://geo.example.com\"");
        }
        project
    }

    fn file(&self) -> PathBuf {
        self.spin.path("store.db")
    }

    #[track_caller]
    pub fn held(&self) -> Held {
        let stores = self.mock.stores();
        let kv = if self.target == "spin" { read_as_spin(&self.file()) } else { stores.kv.clone() };
        let config = if self.target == "fastly" { &stores.config } else { &kv };
        Held { config: config.clone(), secrets: stores.secrets.clone(), kv }
    }

    /// Lets Workers KV show every write so far to every reader.
    pub fn settle(&self) {
        self.pass(if self.target == "workers" { 80 } else { 0 });
    }

    /// As [`Self::watch`], and on Workers for long enough to take over from another folder.
    pub fn watch_long(&self, publisher: &mut Publisher, seconds: i64) {
        self.watch(publisher, seconds + if self.target == "workers" { 400 } else { 0 });
    }

    pub fn publisher(&self, project: &Project) -> Publisher {
        self.forcing(project, Force::default())
    }

    pub fn forcing(&self, project: &Project, force: Force) -> Publisher {
        let token = Credential::new(TOKEN).unwrap();
        let (api, worker) = (self.mock.url.clone(), Worker { account: ACCOUNT.into(), name: "catgate".into() });
        let destination = match self.target {
            "fastly" => Destination::Fastly { api, token, stores: FastlyStores::default() },
            "workers" => Destination::Workers { api: api + "/client/v4", token, worker },
            _ => Destination::SpinSqlite { file: self.file() },
        };
        let said = self.said.clone();
        let report = Arc::new(move |(Event::Done(line) | Event::Warning(line)): Event| said.push(&line));
        Publisher::new(&project.path("policy.toml"), destination, force, self.clock.clone(), report).unwrap()
    }

    /// A new process that publishes once. Returns what it wrote.
    #[track_caller]
    pub fn publish(&self, project: &Project) -> Vec<Call> {
        self.publisher(project).once().unwrap();
        self.mock.writes()
    }

    #[track_caller]
    pub fn refusal(&self, project: &Project) -> String {
        self.publisher(project).once().unwrap_err().to_line()
    }

    pub fn watch(&self, publisher: &mut Publisher, seconds: i64) {
        let end = self.clock.now() + seconds * 1000;
        while self.clock.now() < end {
            publisher.tick();
        }
    }

    pub fn pass(&self, seconds: i64) {
        self.clock.sleep_until(self.clock.now() + seconds * 1000);
    }

    /// The sequence of the store's head, and when it goes stale.
    pub fn head(&self) -> (u64, Option<i64>) {
        let stores = self.held();
        Head::read(stores.kv["revocations"].as_bytes()).map(|head| (head.sequence, head.fresh_until)).unwrap()
    }

    /// The store has this project's policy and revocations, whole.
    #[track_caller]
    pub fn assert_has(&self, project: &Project) {
        let (policy, fresh_until) = (project.policy(), self.head().1);
        let (snapshot, stores) = (Revocations::open(&policy).unwrap().snapshot(0), self.held());
        assert_eq!(stores.kv["revocations"], snapshot.head(fresh_until));
        for (key, value) in snapshot.shards.iter().chain(&policy.data) {
            assert!(stores.kv.get(key) == Some(value), "{key} differs");
        }
        let read = |key: &str| stores.config.get(key).cloned();
        // Spin gets its secrets from the operator.
        let secrets = if self.target == "spin" { Some(policy.secrets_json()) } else { stores.secrets.clone() };
        let edge = catgate_core::Edge::load(read("bundle").as_deref(), secrets.as_deref(), read).unwrap();
        assert!(serde_json::to_string(edge.bundle()).unwrap() == policy.bundle_json(), "the bundle differs");
    }

    /// Runs the commands that `catgate build` printed for this project.
    pub fn load_build(&self, project: &Project) {
        self.pass(2);
        let (mut stores, now) = (self.mock.stores(), self.clock.now());
        let read = |name: &str| project.read(&format!("{}/{name}", self.target));
        stores.secrets = Some(read("secrets.json"));
        match self.target {
            "fastly" => {
                stores.load(&read("data.ndjson"), now).unwrap();
                stores.config.extend(serde_json::from_str::<BTreeMap<_, _>>(&read("local/config.json")).unwrap());
            }
            "workers" => {
                let pairs: Vec<BTreeMap<String, String>> = serde_json::from_str(&read("data.json")).unwrap();
                pairs.iter().for_each(|pair| stores.put(&pair["key"], &pair["value"], now));
                stores.put("bundle", &read("bundle"), now);
            }
            _ => rusqlite::Connection::open(self.file()).unwrap().execute_batch(&read("store.sql")).unwrap(),
        }
        self.settle();
    }

    #[track_caller]
    pub fn assert_said(&self, words: &str) {
        assert!(self.said.all().iter().any(|line| line.contains(words)), "{words}: {:#?}", self.said.all());
    }
}

/// Spin's `default` store. As in Spin, a value that is not a BLOB is an error.
pub fn read_as_spin(file: &Path) -> BTreeMap<String, String> {
    let store = rusqlite::Connection::open(file).unwrap();
    let mut query = store.prepare("SELECT key, value FROM spin_key_value WHERE store = 'default'").unwrap();
    let rows = query.query_map([], |row| Ok((row.get(0)?, String::from_utf8(row.get(1)?).unwrap()))).unwrap();
    rows.map(Result::unwrap).collect()
}

pub fn names(calls: &[Call]) -> Vec<&str> {
    calls.iter().map(Call::name).collect()
}

/// With a secret in the file `secret`, and the rights of 100 titles.
pub fn project(origin: &str) -> Project {
    let project = Project::with_origin(origin);
    project.extend_policy("[origin_auth]\nheader = \"X-Auth\"\nsecret_file = \"secret\"");
    project.extend_policy("[[route]]\npath = \"/vod/*/\"\n[[route]]\npath = \"/films/*/\"\nrights = \"rights.json\"");
    project.write("secret", "the first release's secret");
    write_rights(&project, "GB");
    project
}

/// The first title is for `territory`, and the rest for Sweden.
pub fn write_rights(project: &Project, territory: &str) {
    let title = |index| {
        let territory = if index == 0 { territory } else { "SE" };
        let window = serde_json::json!({ "territory": territory, "start_at": "2020-01-01T00:00:00Z", "end_at": null });
        serde_json::json!({ "content_id": format!("film_{index}"), "availability": [window] }).to_string() + "\n"
    };
    project.write("rights.json", (0..100).map(title).collect::<String>());
}

/// Another folder with the same policy, keys and journal, as on a second machine.
pub fn copy(project: &Project) -> Project {
    let copy = Project::empty();
    for file in project.path("").read_dir().unwrap().flatten().filter(|file| file.path().is_file()) {
        std::fs::copy(file.path(), copy.path(file.file_name().to_str().unwrap())).unwrap();
    }
    copy
}

/// Revokes the playback sessions `viewer-N`.
pub fn revoke(project: &Project, viewers: Range<usize>) {
    let (policy, targets) =
        (project.policy(), viewers.map(|index| Target::new(Kind::Session, format!("viewer-{index}"))));
    Revocations::open(&policy).unwrap().revoke(&policy, &targets.collect::<Vec<_>>(), time::now()).unwrap();
}

pub fn add_route(project: &Project, name: &str) {
    project.extend_policy(&format!("[[route]]\npath = \"/{name}/\"\npublic = true"));
}
