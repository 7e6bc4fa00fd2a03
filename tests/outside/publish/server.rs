//! A Redis of the test's own, with a user that may run only the commands that the manual lists.

use std::collections::HashMap;
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use catgate_tests::hosts::wait_for;
use catgate_tests::origin::closed_port;
use catgate_tests::project::Project;
use catgate_tests::tools::Process;

pub const PASSWORD: &str = "redis-password-81";

pub struct Redis {
    pub port: u16,
    _process: Process,
    _folder: Project,
}

impl Redis {
    pub fn start() -> Self {
        Self::with("")
    }

    pub fn with(settings: &str) -> Self {
        let (folder, port) = (Project::empty(), closed_port().port());
        let user = format!("user publisher on >{PASSWORD} ~* +get +mset +watch +unwatch +multi +exec");
        folder.write("redis.conf", format!("bind 127.0.0.1\nport {port}\nsave \"\"\n{user}\n{settings}\n"));
        let process = Process::piped(Command::new("redis-server").arg("redis.conf").current_dir(folder.path("")));
        let redis = Self { port, _process: process, _folder: folder };
        wait_for(Duration::from_secs(60), || (redis.ask(&["PING"]) == "PONG\n").then_some(())).expect("Redis starts");
        redis
    }

    pub fn url(&self) -> String {
        format!("redis://publisher:{PASSWORD}@127.0.0.1:{}", self.port)
    }

    pub fn ask(&self, words: &[&str]) -> String {
        String::from_utf8(self.client().args(words).output().unwrap().stdout).unwrap()
    }

    pub fn pipe(&self, file: &Path) {
        let output = self.client().arg("--pipe").stdin(std::fs::File::open(file).unwrap()).output().unwrap();
        assert!(String::from_utf8_lossy(&output.stdout).contains("errors: 0, replies: 1"), "{output:?}");
    }

    /// Every key, by `GET` under its own name.
    pub fn entries(&self) -> HashMap<String, String> {
        let script = "local all = {} for _, key in ipairs(redis.call('KEYS', '*')) do all[key] = redis.call('GET', key) end \
            return cjson.encode(all)";
        serde_json::from_str(&self.ask(&["EVAL", script, "0"])).unwrap()
    }

    fn client(&self) -> Command {
        let mut client = Command::new("redis-cli");
        client.args(["-h", "127.0.0.1", "-p", &self.port.to_string()]);
        client
    }
}
