//! One policy's folder, with a service and an edge at the end of each path that a revocation can take.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use catgate_control::keys::Key;
use catgate_control::mint::TokenSpec;
use catgate_control::policy::Policy;
use catgate_control::time;
use catgate_publish::{Credential, Destination, Force, Publisher};
use catgate_service::{Clock, RevokeRequest, Service, Settings};
use catgate_sim::{Deployment, Options, Simulator};
use catgate_tests::client;
use catgate_tests::project::{MASTER, Project};
use fastrand::Rng;
use serde_json::Value;

use crate::revocation::{JOURNAL, SPARE, project_with_rights};

pub const MAX_LIFETIME: i64 = 7200;
pub const CLOCK_SKEW: i64 = 5;
const HEADER: &str = "cta-common-access-token";

#[derive(Clone, Copy, Debug)]
pub enum Path {
    Simulator,
    Publisher,
    Build,
}

impl Path {
    pub const ALL: [Self; 3] = [Self::Simulator, Self::Publisher, Self::Build];
}

struct Edge {
    simulator: Simulator,
    address: SocketAddr,
    /// How many of the revocations it must have had. With none, all.
    heard: Option<usize>,
}

impl Edge {
    fn new(simulator: Simulator, heard: Option<usize>) -> Self {
        Self { address: simulator.listen(([127, 0, 0, 1], 0).into()).unwrap(), simulator, heard }
    }
}

struct SharedClock(Clock);

impl catgate_publish::Clock for SharedClock {
    fn now(&self) -> i64 {
        self.0.now_ms()
    }

    fn sleep_until(&self, time: i64) {
        self.0.advance(Duration::from_millis((time - self.now()).try_into().unwrap_or(0)));
    }
}

pub struct World {
    project: Project,
    clock: Clock,
    service: Option<Service>,
    publisher: Option<Publisher>,
    admin: SocketAddr,
    /// In the order of [`Path`].
    edges: [Edge; 3],
    /// The file that is broken, and its text when it was whole.
    broken: Option<(&'static str, String)>,
    is_journal_harmed: bool,
    backup: Vec<u8>,
}

impl World {
    pub fn new() -> Self {
        let project = project_with_rights(&format!(
            "max_lifetime = {MAX_LIFETIME}\nclock_skew = {CLOCK_SKEW}\n\
             [renewal]\nlifetime = {MAX_LIFETIME}\nwindow = {MAX_LIFETIME}\n[revocation]\nmax_age = 0"
        ));
        let (policy, clock) = (project.path("policy.toml"), Clock::manual(time::now() + 60));
        let service = Some(open_service(&project, &clock));
        let (any_port, token_file) = (([127, 0, 0, 1], 0).into(), project.path("private/admin.token"));
        let (published, admin) = Simulator::published(&policy, any_port, &token_file, Options::default()).unwrap();
        let built = Simulator::new(Deployment::of(&project.policy()).unwrap(), Options::default()).unwrap();
        let edges = [watching(&project), Edge::new(published, Some(0)), Edge::new(built, Some(0))];
        let (publisher, broken, backup) = (None, None, Vec::new());
        Self { project, clock, service, publisher, admin, edges, broken, is_journal_harmed: false, backup }
    }

    pub fn now(&self) -> i64 {
        self.clock.now()
    }

    pub fn wait(&self, seconds: i64) {
        self.clock.advance(Duration::from_secs(seconds.unsigned_abs()));
        self.service().maintain();
    }

    pub fn service(&self) -> &Service {
        self.service.as_ref().unwrap()
    }

    /// Usual claims, and the current key.
    pub fn outside_issuer(&self) -> Option<(TokenSpec, Key)> {
        let policy = self.service().policy();
        Some((self.project.spec(&policy), policy.key_rings[0].signer(None, self.now()).ok()?))
    }

    pub fn heard(&self, path: Path) -> Option<usize> {
        self.edges[path as usize].heard
    }

    /// `ok` or the edge's error, and any renewed token.
    pub fn ask(&self, path: Path, token: &str) -> (String, Option<String>) {
        let edge = &self.edges[path as usize];
        edge.simulator.set_clock(Some(self.now()));
        let reply = client::send(edge.address, "HEAD", MASTER, &[(HEADER, token)]);
        (reply.header("catgate-error").unwrap_or("ok".into()), reply.header(HEADER))
    }

    pub fn revoke_by_service(&mut self, request: &RevokeRequest) {
        self.service().revoke(request).unwrap();
        self.is_journal_harmed = false;
    }

    pub fn revoke_by_command(&mut self, flag: &str, id: &str) {
        self.project.run(&["revoke", flag, id, "--now", &self.now().to_string()]).ok();
        self.is_journal_harmed = false;
        self.wait(0);
    }

    /// With a sound journal it must deliver, whatever else is broken. With a harmed one it must only lift nothing.
    pub fn publish(&mut self, revocations: usize) {
        let publisher = self.publisher.get_or_insert_with(|| {
            let token = Credential::read(&self.project.path("private/admin.token")).unwrap();
            let (destination, clock) = (Destination::Simulator { admin: self.admin, token }, self.clock.clone());
            let policy = self.project.path("policy.toml");
            Publisher::new(&policy, destination, Force::default(), Arc::new(SharedClock(clock)), Arc::new(drop))
                .unwrap()
        });
        let error = publisher.once().err().map(|error| error.to_line()).unwrap_or_default();
        if !self.is_journal_harmed {
            assert!(!error.contains("cannot publish the revocations"), "{error}");
            self.edges[Path::Publisher as usize].heard = Some(revocations);
        }
    }

    /// Whatever a build writes is loaded, and must have every revocation.
    pub fn build(&mut self, revocations: usize) {
        let Ok(policy) = Policy::load(&self.project.path("policy.toml")) else { return };
        // No platform takes a folder as its origin.
        let text = self.project.read("policy.toml").replace(r#""media""#, r#""https://origin.example.com""#);
        self.project.write("deployed.toml", text);
        let run = self.project.run(&["build", "--policy", "deployed.toml", "--target", "workers", "--out", "out"]);
        assert!(run.code == 0 || self.is_journal_harmed, "{run:?}");
        if run.code == 0 {
            let mut deployment = Deployment::of(&policy).unwrap();
            deployment.store.retain(|key, _| key == "bundle");
            for entry in serde_json::from_str::<Vec<Value>>(&self.project.read("out/data.json")).unwrap() {
                deployment.store.insert(entry["key"].as_str().unwrap().into(), entry["value"].as_str().unwrap().into());
            }
            self.edges[Path::Build as usize].simulator.deploy(deployment);
            self.edges[Path::Build as usize].heard = Some(revocations);
        }
    }

    pub fn harm_journal(&mut self, random: &mut Rng) {
        let Ok(mut bytes) = std::fs::read(self.project.path(JOURNAL)) else { return };
        // The simulator has looked before the harm, as its timer would see to.
        self.ask(Path::Simulator, "");
        let (earlier, place) = (std::mem::replace(&mut self.backup, bytes.clone()), random.usize(..=bytes.len()));
        let lose = |name| drop(std::fs::remove_file(self.project.path(name)));
        match random.u8(..6) {
            0 => lose(JOURNAL),
            1 => [JOURNAL, SPARE].into_iter().for_each(lose),
            2 => lose(SPARE),
            3 => self.project.write(JOURNAL, &bytes[..place]),
            4 => self.project.write(JOURNAL, earlier),
            _ => {
                bytes.splice(place..place, *b"\n<<<<<<<\n");
                self.project.write(JOURNAL, bytes);
            }
        }
        self.is_journal_harmed = true;
    }

    pub fn break_a_file(&mut self, random: &mut Rng) {
        if self.broken.is_none() {
            let name = random.choice(["rights.json", "keys.jwks.json", "edge.jwks.json"]).unwrap();
            let whole = self.project.read(name);
            self.project.write(name, &whole[..random.usize(1..whole.len() - 2)]);
            self.broken = Some((name, whole));
        }
    }

    pub fn repair(&mut self) {
        match self.broken.take() {
            Some((name, whole)) => self.project.write(name, whole),
            None => {
                self.project.run(&["revoke", "--mend"]).ok();
                self.is_journal_harmed = false;
            }
        }
        self.wait(0);
    }

    /// Neither the service nor the simulator starts on a broken policy, and the simulator wants a sound journal.
    pub fn restart(&mut self, random: &mut Rng) {
        self.publisher = None;
        if self.broken.is_some() {
            return;
        }
        self.service = None;
        self.service = Some(open_service(&self.project, &self.clock));
        if random.bool() && self.project.run(&["revoke", "--list"]).code == 0 {
            self.edges[Path::Simulator as usize] = watching(&self.project);
        }
    }
}

fn open_service(project: &Project, clock: &Clock) -> Service {
    Service::open(&project.path("policy.toml"), Settings { clock: clock.clone(), ..Settings::default() }).unwrap()
}

fn watching(project: &Project) -> Edge {
    Edge::new(Simulator::watching(&project.path("policy.toml"), Options::default()).unwrap(), None)
}
