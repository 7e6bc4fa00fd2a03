//! The simulator on a loopback port, with its output captured.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use catgate_sim::{Deployment, Limits, Options, Reuse, Simulator};

use crate::client::{self, Reply};
use crate::project::Project;

/// An instance that outlives any test.
pub const LASTING: Reuse = Reuse { requests: usize::MAX, at_once: 16, idle: Duration::from_secs(3600) };

/// For the WASI 0.3 component.
pub fn reused(reuse: Reuse) -> Options {
    Options {
        component: catgate_modules::SPIN_WASI3,
        limits: Limits { reuse, ..Limits::default() },
        ..Options::default()
    }
}

#[derive(Clone, Default)]
pub struct Lines(Arc<Mutex<Vec<String>>>);

impl Lines {
    pub fn push(&self, line: &str) {
        self.0.lock().unwrap().push(line.into());
    }

    pub fn all(&self) -> Vec<String> {
        self.0.lock().unwrap().clone()
    }
}

pub struct Edge {
    pub simulator: Simulator,
    pub address: SocketAddr,
    pub log: Lines,
    pub notices: Lines,
}

impl Edge {
    pub fn watching(project: &Project) -> Self {
        Self::start(Options::default(), |options| Simulator::watching(&project.path("policy.toml"), options))
    }

    pub fn with(deployment: Deployment, options: Options) -> Self {
        Self::start(options, |options| Simulator::new(deployment, options))
    }

    fn start(options: Options, start: impl FnOnce(Options) -> catgate_control::Result<Simulator>) -> Self {
        let (log, notices) = (Lines::default(), Lines::default());
        let sink = |lines: &Lines| {
            let lines = lines.clone();
            Arc::new(move |line: &str| lines.push(line))
        };
        let simulator = start(Options { log: sink(&log), notice: sink(&notices), ..options }).unwrap();
        Self { address: simulator.listen(([127, 0, 0, 1], 0).into()).unwrap(), simulator, log, notices }
    }

    /// A GET with the token in the path.
    pub fn get(&self, token: &str, path: &str) -> Reply {
        self.send("GET", token, path, &[])
    }

    pub fn send(&self, method: &str, token: &str, path: &str, headers: &[(&str, &str)]) -> Reply {
        client::send(self.address, method, &format!("/cat/{token}{path}"), headers)
    }

    pub fn url(&self, token: &str, path: &str) -> String {
        format!("http://{}/cat/{token}{path}", self.address)
    }

    /// The one log record of the request that got this reply.
    #[track_caller]
    pub fn record(&self, reply: &Reply) -> serde_json::Value {
        let id = reply.header("catgate-request-id").unwrap_or_else(|| panic!("not the edge's reply: {reply:?}"));
        let lines: Vec<_> = self.log.all().into_iter().filter(|line| line.contains(&id)).collect();
        assert_eq!(lines.len(), 1, "log lines for one request");
        serde_json::from_str(&lines[0]).unwrap()
    }

    /// The logged reason for a GET with the token in the path.
    #[track_caller]
    pub fn reason(&self, token: &str, path: &str) -> String {
        self.record(&self.get(token, path))["reason"].as_str().unwrap().into()
    }
}
