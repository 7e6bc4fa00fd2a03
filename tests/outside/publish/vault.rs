//! Spin's secrets, in a real Vault on loopback.

use std::process::Command;
use std::time::Duration;

use catgate_control::receipt;
use catgate_sim::{Deployment, Options};
use catgate_tests::edge::Edge;
use catgate_tests::hosts::wait_for;
use catgate_tests::origin::Origin;
use catgate_tests::project::{Project, SEGMENT};
use catgate_tests::publish::rig::{read_as_spin, revoke};
use catgate_tests::tools::Process;

use crate::vault::server::{TOKEN, Vault, run};

const ENTRY: &str = "secret/video/edge/secrets";

impl Vault {
    /// What Spin's provider reads.
    fn secrets(&self) -> Option<String> {
        self.ask(&["kv", "get", "-field=value", ENTRY]).filter(|secrets| secrets.contains("\"keys\""))
    }

    fn publisher(&self, project: &Project, token: &str) -> Command {
        let mut command = project.command(&["publish", "--target", "spin", "--sqlite", "store.db"]);
        command.args(["--vault", &self.url, "--vault-prefix", "video/edge"]).env("VAULT_TOKEN", token);
        command
    }
}

#[test]
fn a_new_secret_needs_no_restart_and_a_watcher_puts_back_a_deleted_one() {
    let (origin, vault) = (Origin::echo(), Vault::start());
    let project = Project::with_origin(&origin.url());
    project.write("store.db", "");
    // The store had a publisher before it had a Vault.
    project.run(&["publish", "--target", "spin", "--sqlite", "store.db"]).ok();
    run(&mut vault.publisher(&project, TOKEN)).ok();
    assert!(vault.secrets().is_some());

    project.run(&["keys", "rotate", "--alg", "hs256", "--kid", "second"]).ok();
    let published = run(&mut vault.publisher(&project, TOKEN));
    assert!(published.code == 0 && !published.stderr.contains("its secrets"), "{published:?}");
    assert_eq!(receipt::store_without(&project.path("policy.toml"), "second").unwrap(), None);
    let mut deployment = Deployment::of(&project.policy()).unwrap();
    deployment.store = read_as_spin(&project.path("store.db")).into_iter().collect();
    deployment.variables.insert("secrets".into(), vault.secrets().unwrap());
    assert_eq!(Edge::with(deployment, Options::default()).reason(&project.token(), SEGMENT), "ok");

    let _watcher = Process::piped(vault.publisher(&project, TOKEN).arg("--watch"));
    for _ in 0..2 {
        vault.ask(&["kv", "delete", ENTRY]).unwrap();
        assert!(wait_for(Duration::from_secs(60), || vault.secrets()).is_some());
    }
}

#[test]
fn a_vault_that_refuses_holds_back_the_bundle_and_no_revocation() {
    let vault = Vault::start();
    let project = Project::with_origin("https://origin.example.com");
    project.write("store.db", "");
    revoke(&project, 0..1);
    vault.ask(&["secrets", "enable", "-path=old", "-version=1", "kv"]).unwrap();
    vault.ask(&["kv", "put", ENTRY, "value=hunter2"]).unwrap();
    for (token, mount, words) in [
        ("a-wrong-token-77", "secret", "403"),
        (TOKEN, "secret", "holds something other"),
        (TOKEN, "absent", "check the mount"),
        (TOKEN, "old", "has no version"),
    ] {
        let said = run(vault.publisher(&project, token).args(["--vault-mount", mount])).error();
        assert!(said.contains(words) && !said.contains(token) && !said.contains("hunter2"), "{said}");
        let store = read_as_spin(&project.path("store.db"));
        assert!(store["revocations"].starts_with("revocations 1 1 ") && !store.contains_key("bundle"));
    }
}
