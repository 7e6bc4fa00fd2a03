//! A folder that sells one encrypted film, and the real `catgate service` on it.

use std::io::{BufRead, BufReader};
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use catgate_control::input;
use tempfile::TempDir;

use crate::base::{Result, target};

pub struct Folder {
    folder: TempDir,
    program: PathBuf,
    /// The URL of its PostgreSQL, if it has one.
    pub database: Option<String>,
    /// The body of a ClearKey request for the film's key.
    pub ask: String,
}

/// It ends with the benchmark.
pub struct Running {
    pub address: SocketAddr,
    process: Child,
}

impl Folder {
    /// The product `films` grants `/vod/film/`. Without a `program`, it is this build's.
    pub fn for_a_film(within: &Path, database: Option<String>, program: Option<PathBuf>) -> Result<Self> {
        let program = program.unwrap_or(target()?.join("release/catgate"));
        let mut folder = Self { folder: tempfile::tempdir_in(within)?, program, database, ask: String::new() };
        folder.run("init")?;
        let policy = folder.path().join("policy.toml");
        std::fs::write(&policy, input::read_text(&policy)? + "[[route]]\npath = \"/vod/*/\"\n")?;
        folder.run("content products set films --kind catalogue --title film")?;
        folder.ask = serde_json::json!({ "kids": [folder.run("content keys new film")?] }).to_string();
        Ok(folder)
    }

    pub fn path(&self) -> &Path {
        self.folder.path()
    }

    pub fn backend(&self) -> Result<String> {
        Ok(input::read_text(&self.path().join("private/backend.secret"))?.trim().into())
    }

    pub fn run(&self, words: &str) -> Result<String> {
        printed(&mut self.command(words))
    }

    pub fn serve(&self, flags: &str) -> Result<Running> {
        let process = self.command(&format!("service --listen 127.0.0.1:0 {flags}")).stderr(Stdio::piped()).spawn()?;
        let mut running = Running { address: ([127, 0, 0, 1], 0).into(), process };
        let mut notices =
            BufReader::new(running.process.stderr.take().ok_or("no pipe")?).lines().map_while(std::io::Result::ok);
        let address =
            notices.find_map(|line| line.strip_prefix("listening on http://")?.split(' ').next()?.parse().ok());
        running.address = address.ok_or("the service did not start")?;
        std::thread::spawn(move || notices.for_each(|line| eprintln!("the service says: {line}")));
        Ok(running)
    }

    fn command(&self, words: &str) -> Command {
        let mut command = Command::new(&self.program);
        command.args(words.split_whitespace()).current_dir(self.path());
        command.env_remove("CATGATE_POLICY").env_remove("CATGATE_MASTER_KEYS");
        command.env("CATGATE_DATABASE_URL", self.database.as_deref().unwrap_or_default());
        command
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

/// The standard output of a command that must succeed.
pub fn printed(command: &mut Command) -> Result<String> {
    let output = command.output()?;
    match output.status.success() {
        true => Ok(str::from_utf8(&output.stdout)?.trim().into()),
        false => Err(String::from_utf8_lossy(&output.stderr).into()),
    }
}
