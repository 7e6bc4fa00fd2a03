//! The token service: the real binary over HTTP, and the library where a test needs to move the clock.

mod accounts;
mod audit;
mod backups;
mod chaining;
mod crash;
mod credentials;
mod erasure;
mod formats;
mod keys;
mod listening;
mod retention;
mod sign_outs;
mod start;
mod streams;
mod terms;
mod tokens;
mod trouble;
mod weeks;

use std::sync::Arc;
use std::time::Duration;

use catgate_control::keys::Status;
use catgate_service::{ApiResult, Clock, Issued, Limits, MintRequest, RefreshRequest, Service, Settings};
use catgate_tests::edge::Lines;
use catgate_tests::native::Native;
use catgate_tests::project::{MASTER, Project, TITLE};
use serde_json::Value;

/// 2026-02-01T00:00:00Z.
const START: i64 = 1_769_904_000;

/// The service inside the test, on a clock of the test's own.
struct Rig {
    service: Service,
    clock: Clock,
    project: Project,
    notices: Lines,
}

impl Rig {
    fn new(policy: &str) -> Self {
        Self::limited(policy, Limits::default())
    }

    fn limited(policy: &str, limits: Limits) -> Self {
        let project = Project::sample();
        project.extend_policy(policy);
        Self::open_with(project, Clock::manual(START), limits)
    }

    fn open(project: Project, clock: Clock) -> Self {
        Self::open_with(project, clock, Limits::default())
    }

    fn open_with(project: Project, clock: Clock, limits: Limits) -> Self {
        project.choose_engine();
        let notices = Lines::default();
        let sink = notices.clone();
        let settings = Settings {
            clock: clock.clone(),
            notice: Arc::new(move |line| sink.push(line)),
            limits,
            ..Settings::default()
        };
        Self { service: Service::open(&project.path("policy.toml"), settings).unwrap(), clock, project, notices }
    }

    fn restart_after(self, seconds: i64) -> Self {
        drop(self.service);
        self.clock.advance(Duration::from_secs(seconds.unsigned_abs()));
        Self::open(self.project, self.clock)
    }

    fn restart_with(self, limits: Limits) -> Self {
        drop(self.service);
        Self::open_with(self.project, self.clock, limits)
    }

    fn wait(&self, seconds: i64) {
        self.clock.advance(Duration::from_secs(seconds.unsigned_abs()));
        self.service.maintain();
    }

    fn mint(&self, request: MintRequest) -> ApiResult<Issued> {
        self.service.mint(&request, None)
    }

    fn refresh(&self, issued: &Issued) -> ApiResult<Issued> {
        self.service.refresh(&RefreshRequest { token: issued.token.clone(), ip: Vec::new() }, None)
    }

    /// The core's verdict, with the keys as they are now.
    fn reason(&self, issued: &Issued) -> String {
        let target = format!("/cat/{}{MASTER}", issued.token);
        Native::default().get(&self.project.core(), self.clock.now(), &target, &[]).reason()
    }

    fn kids(&self, wanted: Status) -> Vec<String> {
        let keys = self.project.policy().key_rings[0].list(self.clock.now()).unwrap();
        keys.into_iter().filter(|(_, status)| *status == wanted).map(|(key, _)| key.kid).collect()
    }

    /// Runs a command at the rig's time.
    fn run(&self, arguments: &[&str]) -> String {
        self.project.run(&[arguments, &["--now", &self.clock.now().to_string()]].concat()).ok()
    }
}

fn request(account: &str) -> MintRequest {
    MintRequest { account: account.into(), paths: vec![TITLE.into()], ..MintRequest::default() }
}

fn going_on(account: &str, issued: &Issued) -> MintRequest {
    MintRequest { session: Some(issued.session.clone()), ..request(account) }
}

/// The status and code of a refusal.
#[track_caller]
fn refusal<T>(outcome: ApiResult<T>) -> String {
    let error = outcome.err().expect("it is refused");
    format!("{} {}", error.status.as_u16(), error.code)
}

/// The same for an answer over HTTP.
fn error((status, body): (u16, Value)) -> String {
    format!("{status} {}", text(&body["error"]))
}

#[track_caller]
fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_else(|| panic!("not text: {value}"))
}

fn exported(project: &Project, flags: &[&str]) -> Vec<Value> {
    let lines = project.run(&[&["audit", "export"], flags].concat()).ok();
    lines.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}
