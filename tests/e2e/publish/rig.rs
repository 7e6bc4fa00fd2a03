//! Publishers that call the mock, on a clock that sleeping moves.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};

use catgate_control::revocation::{Head, Kind, Revocations, Target};
use catgate_control::time;
use catgate_publish::{Clock, Credential, Destination, Event, FastlyStores, Force, Publisher};
use catgate_tests::edge::Lines;
use catgate_tests::project::Project;

use super::mock::{Call, Mock, TOKEN};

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
    pub clock: Arc<FakeClock>,
    pub mock: Mock,
    pub said: Lines,
}

impl Rig {
    /// The clock starts at the top of the next hour, when Fastly's count does.
    pub fn new() -> Self {
        let clock = Arc::new(FakeClock(AtomicI64::new((time::now() / 3600 + 1) * 3_600_000)));
        Self { mock: Mock::new(clock.clone()), clock, said: Lines::default() }
    }

    pub fn publisher(&self, project: &Project) -> Publisher {
        self.forcing(project, Force::default())
    }

    pub fn forcing(&self, project: &Project, force: Force) -> Publisher {
        let token = Credential::new(TOKEN).unwrap();
        let fastly = Destination::Fastly { api: self.mock.url.clone(), token, stores: FastlyStores::default() };
        let said = self.said.clone();
        let report = Arc::new(move |(Event::Done(line) | Event::Warning(line)): Event| said.push(&line));
        Publisher::new(&project.path("policy.toml"), fastly, force, self.clock.clone(), report).unwrap()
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
        let stores = self.mock.stores();
        Head::read(stores.kv["revocations"].as_bytes()).map(|head| (head.sequence, head.fresh_until)).unwrap()
    }

    /// The store has this project's policy and revocations, whole.
    #[track_caller]
    pub fn assert_has(&self, project: &Project) {
        let (policy, fresh_until) = (project.policy(), self.head().1);
        let (snapshot, stores) = (Revocations::open(&policy).unwrap().snapshot(0), self.mock.stores());
        assert_eq!(stores.kv["revocations"], snapshot.head(fresh_until));
        for (key, value) in snapshot.shards.iter().chain(&policy.data) {
            assert!(stores.kv.get(key) == Some(value), "{key} differs");
        }
        let read = |key: &str| stores.config.get(key).cloned();
        let edge = catgate_core::Edge::load(read("bundle").as_deref(), stores.secrets.as_deref(), read).unwrap();
        assert!(serde_json::to_string(edge.bundle()).unwrap() == policy.bundle_json(), "the bundle differs");
    }

    /// Runs the commands that `catgate build` printed for this project.
    pub fn load_build(&self, project: &Project) {
        self.pass(2);
        let mut stores = self.mock.stores();
        stores.load(&project.read("fastly/data.ndjson"), self.clock.now()).unwrap();
        stores.secrets = Some(project.read("fastly/secrets.json"));
        let config: BTreeMap<String, String> = serde_json::from_str(&project.read("fastly/local/config.json")).unwrap();
        stores.config.extend(config);
    }

    #[track_caller]
    pub fn assert_said(&self, words: &str) {
        assert!(self.said.all().iter().any(|line| line.contains(words)), "{words}: {:#?}", self.said.all());
    }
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
