//! Withdrawing keys, and keeping them from leaking in the first place.

use std::process::{Command, Output};

use catgate_control::keys::Key;
use catgate_control::time;
use catgate_sim::{Deployment, Options};
use catgate_tests::client;
use catgate_tests::edge::Edge;
use catgate_tests::project::{MASTER, Project};
use catgate_tests::service::Service;
use catgate_tests::tools;
use serde_json::{Value, json};

const HEADER: &str = "cta-common-access-token";

/// Runs a line in the project's folder, with `catgate` on the path.
fn shell(project: &Project, line: &str) -> Output {
    let path = format!("{}:{}", tools::catgate().parent().unwrap().display(), std::env::var("PATH").unwrap());
    let mut shell = Command::new("sh");
    shell.args(["-c", line]).current_dir(project.path("")).env("PATH", path).env_remove("CATGATE_POLICY");
    shell.output().unwrap()
}

#[test]
fn the_runbook_for_a_leaked_private_folder_leaves_the_thief_nothing() {
    let project = Project::sample();
    project.extend_policy("[renewal]\nlifetime = 600\nwindow = 600");
    project.run(&["keys", "rotate", "--alg", "hs256"]).ok();
    project.run(&["keys", "rotate", "--alg", "es256"]).ok();
    project.run(&["content", "products", "set", "all", "--kind", "base", "--title", "title_*"]).ok();
    project.run(&["content", "subscriptions", "set", "alice", "all"]).ok();
    let service = Service::start(&project, &["--content-keys"]);
    let (edge, policy) = (Edge::watching(&project), project.policy());

    let ring = &policy.key_rings[0];
    let stolen: Vec<Key> = ring.kids().unwrap().iter().map(|kid| ring.signer(Some(kid), 0).unwrap()).collect();
    assert_eq!(stolen.len(), 4, "two previous keys, the current one and the standby");
    let mut forged: Vec<_> = stolen.iter().map(|key| project.spec(&policy).mint(key).unwrap()).collect();
    forged.push(client::send(edge.address, "GET", MASTER, &[(HEADER, &forged[0])]).header(HEADER).unwrap());
    assert!(forged.iter().all(|token| edge.reason(token, MASTER) == "ok"));
    let files = ["backend.secret", "admin.secret", "packager.secret", "master-keys.json"];
    let read_secrets = || files.map(|name| project.read(&format!("private/{name}")));
    let (secrets, credentials) = (read_secrets(), service.api.clone());

    let manual = std::fs::read_to_string(tools::workspace().join("docs/guides/leaks.md")).unwrap();
    let runbook = manual.split_once("### A leaked `private/`").unwrap().1.split("```").nth(1).unwrap();
    for line in runbook.lines().skip(1) {
        let output = shell(&project, line);
        assert!(output.status.success(), "{line}: {}", String::from_utf8_lossy(&output.stderr));
    }
    drop(service);
    let service = Service::start(&project, &["--content-keys"]);

    // An edge that has had the revocations, and no new policy.
    let behind = Edge::with(Deployment::of(&policy).unwrap(), Options::default());
    for token in &forged {
        assert_eq!((edge.get(token, MASTER).status, behind.reason(token, MASTER)), (403, "revoked".into()));
    }
    let in_force = |keys: &[catgate_core::config::Key]| -> Vec<String> {
        keys.iter().filter(|key| key.exp.is_none_or(|exp| exp > time::now())).map(|key| key.kid.clone()).collect()
    };
    let renewal_keys = in_force(&project.policy().bundle.renewal_keys);
    assert!(renewal_keys.len() == 1 && renewal_keys != in_force(&policy.bundle.renewal_keys));
    assert!(read_secrets().iter().zip(&secrets).all(|(new, old)| new != old));
    for (credential, target) in [(&credentials.backend, "/v1/tokens"), (&credentials.admin, "/v1/revocations")] {
        assert_eq!(service.try_call(credential, "POST", target, &json!({})).unwrap().0, 401);
    }
    assert_eq!(edge.reason(service.mint_for("alice")["token"].as_str().unwrap(), MASTER), "ok");
}

#[test]
fn a_withdrawn_key_stays_so_whatever_its_set_says_and_its_name_is_not_used_again() {
    let project = Project::sample();
    project.run(&["keys", "rotate", "--alg", "hs256", "--overlap", "0s"]).ok();
    let (policy, token) = (project.policy(), project.token());
    let kid = policy.key_rings[0].signer(None, time::now()).unwrap().kid;
    project.run(&["keys", "rotate", "--overlap", "0s"]).ok();
    assert_eq!(project.run(&["revoke", "--key", &kid, "--json"]).json()["scope"], json!({}));
    assert_eq!(Edge::with(Deployment::of(&policy).unwrap(), Options::default()).reason(&token, MASTER), "revoked");

    let edge = Edge::watching(&project);
    for _ in 0..3 {
        project.run(&["keys", "rotate", "--overlap", "0s"]).ok();
        assert_eq!(edge.reason(&project.token(), MASTER), "ok");
    }
    assert!(project.run(&["keys", "new", "--kid", &kid]).error().contains("is revoked"));
}

#[test]
fn what_a_killed_rotation_leaves_is_ignored_by_git_and_then_swept() {
    let project = Project::sample();
    (0..8).for_each(|_| drop(project.run(&["keys", "new", "--use", "watermark"]).ok()));
    let keys = project.read("edge.jwks.json");
    let secret = serde_json::from_str::<Value>(&keys).unwrap()["keys"][0]["k"].as_str().unwrap().to_owned();
    let holders = || {
        let found = shell(&project, &format!("grep -rlF -e '{secret}' ."));
        let files = String::from_utf8(found.stdout).unwrap();
        files.lines().filter(|&file| file != "./edge.jwks.json").map(|file| project.path(file)).collect::<Vec<_>>()
    };

    // The limit on a file's size kills it in mid-write.
    assert!(!shell(&project, "ulimit -c 0; ulimit -f 1; catgate keys rotate --use renewal").status.success());
    let left = holders();
    assert_eq!((left.len(), project.read("edge.jwks.json")), (1, keys));
    assert_eq!(std::fs::read_to_string(left[0].with_file_name(".gitignore")).unwrap(), "*\n");
    project.run(&["keys", "rotate", "--use", "renewal"]).ok();
    assert!(holders().is_empty());
}
