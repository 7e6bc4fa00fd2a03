//! Vendors' own runtimes, each running a folder from `catgate build` on a loopback port.

pub mod cache;
pub mod viceroy;
pub mod workerd;

use std::io::{BufRead, BufReader, Read};
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};

use catgate_control::deploy::{self, Modules, SpinComponents, Target};
use catgate_control::policy::Policy;

use crate::client::{self, Reply};
use crate::edge::Lines;
use crate::project::{Project, Run, TITLE};
use crate::tools::{self, Process};

/// Compiling a module can take this long on a busy machine.
const START: Duration = Duration::from_secs(180);
const LOG_DELAY: Duration = Duration::from_secs(10);

/// What `catgate build` does, for a policy that exists only in memory.
pub fn build(policy: &Policy, target: Target, out: &Path) -> catgate_control::Result<deploy::Built> {
    let spin = SpinComponents { wasi2: catgate_modules::SPIN, wasi3: catgate_modules::SPIN_WASI3, chosen: None };
    let modules = Modules { fastly: catgate_modules::FASTLY, spin, workers: catgate_modules::WORKER };
    deploy::build(policy, target, &modules, out)
}

impl Project {
    /// Runs `catgate build` into a folder named after the target.
    pub fn build(&self, target: &str) -> Run {
        self.run(&["build", "--target", target, "--out", target])
    }

    /// Lengthens the bundle by about 32 bytes for each of `count` routes, and adds one for the sample title.
    pub fn add_routes(&self, name: &str, count: usize) {
        let paths = (0..count).map(|index| format!("/{name}/channel-{index:05}/")).chain([TITLE.into()]);
        self.extend_policy(&paths.map(|path| format!("[[route]]\npath = \"{path}\"\n")).collect::<String>());
    }
}

pub struct Server {
    pub address: SocketAddr,
    /// Standard output and standard error.
    pub output: Lines,
    /// What the runtime writes before each of the edge's log lines.
    log_prefix: &'static str,
    _process: Process,
}

impl Server {
    /// `port` finds the port in the line that announces it.
    pub fn start(command: &mut Command, log_prefix: &'static str, port: impl Fn(&str) -> Option<u16>) -> Self {
        let (mut process, output) = (Process::piped(command), Lines::default());
        collect(process.0.stdout.take().unwrap(), &output);
        collect(process.0.stderr.take().unwrap(), &output);
        let found = wait_for(START, || match output.all().iter().find_map(|line| port(line)) {
            None => process.0.try_wait().unwrap().map(|_| None),
            port => Some(port),
        });
        let port = found.flatten().unwrap_or_else(|| panic!("{command:?} did not start: {:#?}", output.all()));
        Self { address: ([127, 0, 0, 1], port).into(), output, log_prefix, _process: process }
    }

    /// A GET with the token in the path.
    pub fn get(&self, token: &str, path: &str) -> Reply {
        client::get(self.address, &format!("/cat/{token}{path}"))
    }

    /// The edge's log records so far.
    pub fn records(&self) -> Vec<serde_json::Value> {
        let lines = self.output.all();
        let records = lines.iter().filter_map(|line| serde_json::from_str(line.strip_prefix(self.log_prefix)?).ok());
        records.filter(|record: &serde_json::Value| record["request_id"].is_string()).collect()
    }

    /// The one log record of the request that got this reply.
    #[track_caller]
    pub fn record(&self, reply: &Reply) -> serde_json::Value {
        let id = (reply.header("catgate-request-id"))
            .unwrap_or_else(|| panic!("not the edge's reply: {reply:?}\n{:#?}", self.output.all()));
        let found = wait_for(LOG_DELAY, || {
            let records: Vec<_> = self.records().into_iter().filter(|record| record["request_id"] == id).collect();
            (!records.is_empty()).then_some(records)
        });
        let mut records = found.unwrap_or_else(|| panic!("no log line for {reply:?}: {:#?}", self.output.all()));
        assert_eq!(records.len(), 1, "log lines for one request");
        records.remove(0)
    }
}

/// A program from the npm package for this system. The script that npm links would outlive a test that ends it.
pub fn npm_program(scope: &str, path: &str) -> PathBuf {
    let packages = tools::installed("node-hosts/node_modules").join(scope).read_dir().unwrap().flatten();
    let program = packages.map(|package| package.path().join(path)).find(|path| path.is_file());
    program.unwrap_or_else(|| panic!("no {scope} package has {path} for this system"))
}

/// Tries until there is an answer or the time is up.
pub fn wait_for<T>(patience: Duration, mut attempt: impl FnMut() -> Option<T>) -> Option<T> {
    let started = Instant::now();
    loop {
        match attempt() {
            None if started.elapsed() < patience => {
                std::thread::sleep((started.elapsed() / 10).clamp(Duration::from_millis(2), Duration::from_millis(200)))
            }
            answer => return answer,
        }
    }
}

fn collect(pipe: impl Read + Send + 'static, lines: &Lines) {
    let lines = lines.clone();
    std::thread::spawn(move || {
        BufReader::new(pipe)
            .split(b'\n')
            .map_while(Result::ok)
            .for_each(|line| lines.push(&String::from_utf8_lossy(&line)))
    });
}
