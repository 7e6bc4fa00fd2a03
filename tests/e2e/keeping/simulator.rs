//! Rehearsing a bad store in the simulator, on the Spin component.

use std::io::{BufRead, BufReader, Read};
use std::net::SocketAddr;
use std::process::Command;
use std::time::{Duration, Instant};

use catgate_sim::{Deployment, Options};
use catgate_tests::client;
use catgate_tests::edge::Edge;
use catgate_tests::hosts::wait_for;
use catgate_tests::project::{Project, SEGMENT};
use catgate_tests::tools::Process;

struct Sim {
    process: Process,
    address: SocketAddr,
    target: String,
    said: BufReader<std::process::ChildStderr>,
}

impl Sim {
    fn start(project: &Project, flags: &[&str]) -> Self {
        let arguments = [&["sim", "--listen", "0", "--log", "edge.log"], flags].concat();
        let mut process = Process::piped(&mut project.command(&arguments));
        let mut said = BufReader::new(process.0.stderr.take().unwrap());
        let mut lines = said.by_ref().lines().map(Result::unwrap);
        let address = lines.find_map(|line| line.strip_prefix("listening on http://")?.split(' ').next()?.parse().ok());
        Self { process, address: address.unwrap(), target: format!("/cat/{}{SEGMENT}", project.token()), said }
    }

    fn status(&self) -> u16 {
        client::get(self.address, &self.target).status
    }

    fn interrupt(mut self) -> String {
        assert!(
            Command::new("sh").args(["-c", &format!("kill -INT {}", self.process.0.id())]).status().unwrap().success()
        );
        let mut said = String::new();
        self.said.read_to_string(&mut said).unwrap();
        said
    }
}

#[test]
fn an_outage_starts_and_stops_with_a_file_and_the_bill_counts_it_all() {
    let project = Project::sample();
    let sim = Sim::start(&project, &["--outage-file", "down"]);
    assert_eq!(sim.status(), 200);
    project.write("down", "");
    assert_eq!(sim.status(), 503);
    std::fs::remove_file(project.path("down")).unwrap();
    assert_eq!(sim.status(), 200);
    let said = sim.interrupt();
    for expected in
        ["the store is down", "the store is up", "3 requests, 2 origin requests and 5 store reads", "estimate"]
    {
        assert!(said.contains(expected), "{said}");
    }
}

#[test]
fn the_deployed_bundle_serves_through_a_scheduled_outage_if_the_policy_allows() {
    let project = Project::sample();
    assert_eq!(Sim::start(&project, &["--outage", "0s+1h"]).status(), 503);
    assert_eq!(Sim::start(&project, &["--outage", "1h+1h"]).status(), 200);
    assert_eq!(Sim::start(&project, &["--store-failures", "100"]).status(), 503);
    project.extend_policy("[store]\nuse_deployed_bundle = true");
    assert_eq!(Sim::start(&project, &["--outage", "0s+1h"]).status(), 200);
    assert!(project.read("edge.log").ends_with("\"flags\":[\"deployed_bundle\",\"revocations_unreadable\"]}\n"));
    assert!(project.run(&["sim", "--outage", "1h"]).error().contains("such as 30s+10m"));
}

#[test]
fn reads_are_slow_and_changes_are_late_on_request() {
    let project = Project::sample();
    let flags: [&[&str]; 3] = [&["--store-lag", "10000d"], &["--store-misses", "1h"], &["--store-lag", "1s"]];
    let [late, missing, brief] = flags.map(|flags| Sim::start(&project, flags));
    let slow = Sim::start(&project, &["--store-delay", "100"]);
    let started = Instant::now();
    assert_eq!([&slow, &missing].map(Sim::status), [200, 200]);
    assert!(started.elapsed() >= Duration::from_millis(200), "the bundle, then the head");

    project.run(&["revoke", "--all-keys"]).ok();
    assert_eq!([&slow, &late, &missing].map(Sim::status), [403, 200, 200]);
    wait_for(Duration::from_secs(30), || (brief.status() == 403).then_some(())).expect("the revocation arrives");
}

#[test]
fn spins_own_tls_is_seen_and_a_viewer_cannot_claim_it() {
    let project = Project::sample();
    project.extend_policy("[manifests]\nhandover = \"cookie\"");
    let edge = Edge::with(Deployment::of(&project.policy()).unwrap(), Options::default());
    let (token, claim) = (project.token(), ("spin-full-url", "https://cdn.example.com/"));
    let cookie = |site: &str| {
        let target = format!("{site}{}?CAT={token}", catgate_tests::project::MASTER);
        client::send(edge.address, "GET", &target, &[claim]).header("set-cookie").unwrap()
    };
    assert!(cookie("https://cdn.example.com").contains("Secure"));
    assert!(!cookie("").contains("Secure"));
}
