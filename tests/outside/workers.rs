//! The Workers folder under workerd, and its package under Node.

use std::process::Command;
use std::time::Duration;

use catgate_tests::hosts::workerd::{self, Front};
use catgate_tests::origin::Origin;
use catgate_tests::project::{Project, SEGMENT};
use catgate_tests::{client, tools};

#[test]
fn with_no_cloudflare_in_front_a_viewer_cannot_choose_an_address() {
    let origin = Origin::echo();
    let project = Project::with_origin(&origin.url());
    project.build("workers").ok();
    let server = workerd::start(&project.path("workers"), Front::Nothing);
    let token = project.token_with(|token| token.networks = vec!["203.0.113.0/24".parse().unwrap()]);
    let target = format!("/cat/{token}{SEGMENT}");
    let record = server.record(&client::send(server.address, "GET", &target, &[("cf-connecting-ip", "203.0.113.7")]));
    assert_eq!((record["reason"].as_str(), record["client_ip"].as_str()), (Some("ip"), Some("127.0.0.1")));
}

#[test]
fn new_keys_reach_a_running_worker_and_a_failing_store_refuses() {
    let origin = Origin::echo();
    let project = Project::with_origin(&origin.url());
    project.build("workers").ok();
    let server = workerd::start(&project.path("workers"), Front::Nothing);

    std::fs::remove_file(project.path("workers/bundle")).unwrap();
    let refused = server.get(&project.token(), SEGMENT);
    assert_eq!((refused.status, &server.record(&refused)["error"]), (503, &"cannot read the key-value store".into()));
    project.build("workers").ok();
    // A store that has just failed is left alone for this long.
    std::thread::sleep(Duration::from_secs(3));
    assert_eq!(server.get(&project.token(), SEGMENT).text(), SEGMENT);

    project.run(&["keys", "rotate", "--kid", "second"]).ok();
    project.build("workers").ok();
    std::thread::sleep(Duration::from_secs(11));
    assert_eq!(server.record(&server.get(&project.token(), SEGMENT))["kid"], "second");
}

#[test]
fn the_package_runs_under_node() {
    let project = Project::with_origin(&format!("http://{}", catgate_tests::origin::closed_port()));
    project.build("workers").ok();
    let mut node = Command::new("node");
    node.arg(tools::workspace().join("tests/outside/package.test.mjs")).current_dir(project.path("workers"));
    let output =
        node.env("TOKEN", project.token_with(|token| token.user_agents = vec!["Télé/1".into()])).output().unwrap();
    let said = [output.stdout, output.stderr].concat();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&said));
}
