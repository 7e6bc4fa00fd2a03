//! A real Vault on loopback.

use std::process::Command;

use catgate_tests::hosts::Server;
use catgate_tests::origin::closed_port;
use catgate_tests::project::Run;
use catgate_tests::tools;

pub const TOKEN: &str = "the-root-token-of-this-test";

pub struct Vault {
    pub url: String,
    server: Server,
}

impl Vault {
    pub fn start() -> Self {
        let address = closed_port();
        let mut command = Command::new(tools::installed("vault-2.0.1/bin/vault"));
        command.args(["server", "-dev", "-dev-no-store-token", "-dev-root-token-id", TOKEN]);
        command.args(["-dev-listen-address", &address.to_string()]);
        let server = Server::start(&mut command, "", |line| line.contains("Root Token").then_some(address.port()));
        Self { url: format!("http://{address}"), server }
    }

    /// Vault's own client.
    pub fn ask(&self, arguments: &[&str]) -> Option<String> {
        Some(self.client(arguments)).filter(|run| run.code == 0).map(|run| run.stdout)
    }

    /// The same with these words, which must succeed.
    #[track_caller]
    pub fn run(&self, words: &str) -> String {
        self.client(&Vec::from_iter(words.split(' '))).ok()
    }

    pub fn unseal(&self) {
        let key = self.server.output.all().iter().find_map(|line| Some(line.split_once("Unseal Key: ")?.1.to_owned()));
        self.run(&format!("operator unseal {}", key.unwrap()));
    }

    fn client(&self, arguments: &[&str]) -> Run {
        let mut command = Command::new(tools::installed("vault-2.0.1/bin/vault"));
        run(command.args(arguments).env("VAULT_ADDR", &self.url).env("VAULT_TOKEN", TOKEN))
    }
}

pub fn run(command: &mut Command) -> Run {
    let (output, text) = (command.output().unwrap(), |bytes| String::from_utf8(bytes).unwrap());
    Run { code: output.status.code().unwrap(), stdout: text(output.stdout), stderr: text(output.stderr) }
}
