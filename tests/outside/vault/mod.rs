//! Master keys that a real Vault's transit engine holds.

mod logins;
mod master_keys;
pub mod server;

use std::process::Command;

use catgate_tests::project::{Project, Run, TITLE};
use catgate_tests::service::Service;
use catgate_tests::tools;
use serde_json::{Value, json};

use self::server::{Vault, run};

const FILE: &str = "private/master-keys.json";
const VARIABLES: [&str; 7] = [
    "VAULT_ADDR",
    "VAULT_TOKEN",
    "VAULT_NAMESPACE",
    "CATGATE_VAULT_TOKEN_FILE",
    "CATGATE_VAULT_ROLE",
    "CATGATE_VAULT_AUTH_MOUNT",
    "CATGATE_VAULT_JWT_FILE",
];

type Login<'a> = &'a [(&'a str, &'a str)];

/// A title that Alice may watch, whose key is stored under a master key that is still in the clear.
struct Rig {
    project: Project,
    vault: Vault,
    key: Value,
}

impl Rig {
    /// Vault gets the manual's two policies.
    fn new() -> Self {
        let mut rig = Self { project: Project::sample(), vault: Vault::start(), key: Value::Null };
        rig.vault.run("secrets enable transit");
        rig.vault.run("write -f transit/keys/catgate");
        let manual = std::fs::read_to_string(tools::workspace().join("docs/reference/vault.md")).unwrap();
        for (name, block) in ["catgate", "catgate-admin"].into_iter().zip(manual.split("```hcl").skip(1)) {
            rig.project.write(name, block.split("```").next().unwrap());
            rig.vault.ask(&["policy", "write", name, rig.project.path(name).to_str().unwrap()]).unwrap();
        }
        rig.content(&[], "keys new title_12345").ok();
        rig.content(&[], "products set all --kind base --title *").ok();
        rig.content(&[], "subscriptions set alice all").ok();
        rig.key = rig.content(&[], "keys export title_12345").json()["keys"][0].take();
        rig
    }

    fn token(&self, flags: &str) -> String {
        self.vault.run(&format!("token create -field=token {flags}"))
    }

    /// It has no login but this one, whatever the test's own environment has.
    fn command(&self, login: Login, arguments: &[&str]) -> Command {
        let mut command = self.project.command(arguments);
        VARIABLES.iter().fold(&mut command, |command, name| command.env_remove(name)).envs(login.iter().copied());
        command
    }

    fn content(&self, login: Login, words: &str) -> Run {
        run(self.command(login, &["content"]).args(words.split(' ')))
    }

    /// `catgate content master-key`, with the administrator's policy.
    fn master_key(&self, words: &str) -> Run {
        self.content(&[("VAULT_TOKEN", &self.token("-policy=catgate-admin"))], &format!("master-key {words}"))
    }

    fn wrap(&self) {
        self.master_key(&format!("wrap --vault {}", self.vault.url)).ok();
    }

    fn service(&self, login: Login) -> Command {
        self.command(login, &["service", "--listen", "127.0.0.1:0", "--content-keys"])
    }

    fn start(&self, login: Login) -> Service {
        Service::launch(&self.project, &mut self.service(login))
    }

    /// A new viewer gets the title's key.
    #[track_caller]
    fn check_licence(&self, service: &Service) {
        let issued = service.mint(json!({ "account": "alice", "paths": TITLE }));
        let [token, kid] = [&issued["token"], &self.key["kid"]].map(|text| text.as_str().unwrap());
        let reply = service.send("GET", &format!("/cat/{token}/license/hls/{kid}"), &[], b"");
        assert_eq!(hex::encode(reply.body), self.key["key"], "{:?}", service.notices.all());
    }

    fn file(&self) -> Value {
        serde_json::from_str(&self.project.read(FILE)).unwrap()
    }
}

fn has_fault(service: &Service) -> bool {
    let (_, health) = service.as_admin("GET", "/health", Value::Null);
    health["faults"].as_array().unwrap().contains(&json!("vault"))
}
