//! A real PostgreSQL of the test's own, and the switch that runs one suite on either engine.

use std::process::Command;

use crate::origin::closed_port;
use crate::tools;

/// The URL of a server, without a database's name. `scripts/on-postgres` sets it.
const SERVER: &str = "CATGATE_TEST_DATABASE";

/// On loopback. It is stopped when this is dropped.
pub struct Postgres {
    pub port: u16,
    pub folder: tempfile::TempDir,
}

impl Postgres {
    pub fn start() -> Self {
        let server = Self { port: closed_port().port(), folder: tempfile::tempdir().unwrap() };
        server.resume();
        server
    }

    /// The URL of an empty database.
    pub fn new_database(&self) -> String {
        new_database_on(&format!("postgres://catgate@127.0.0.1:{}", self.port))
    }

    /// As an operator would, who lets it write a checkpoint.
    pub fn stop(&self) {
        printed(&mut self.control(&["stop"]));
    }

    /// With no checkpoint, so that the next start recovers from its log.
    pub fn crash(&self) {
        printed(&mut self.control(&["crash"]));
    }

    /// Starts it on the same port and files.
    pub fn resume(&self) {
        printed(&mut self.control(&["start", &self.port.to_string()]));
    }

    fn control(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(tools::workspace().join("scripts/postgres"));
        command.arg(self.folder.path()).args(arguments);
        command
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        let _ = self.control(&["crash"]).output();
    }
}

/// Whether this run of the suite keeps its services' data in PostgreSQL.
pub fn is_engine() -> bool {
    std::env::var_os(SERVER).is_some()
}

/// For a test of files that only a lone service has. On PostgreSQL it says that the test does not apply, and answers true.
pub fn is_about_files() -> bool {
    if is_engine() {
        let note = format!("ONLY ON SQLITE: {}\n", std::thread::current().name().unwrap_or_default());
        std::io::Write::write_all(&mut std::io::stderr(), note.as_bytes()).unwrap();
    }
    is_engine()
}

/// The URL of an empty database, if this run is on PostgreSQL.
pub fn database_of_this_run() -> Option<String> {
    std::env::var(SERVER).ok().map(|server| new_database_on(&server))
}

fn new_database_on(server: &str) -> String {
    let name = format!("test_{}", hex::encode(catgate_control::random::<8>().unwrap()));
    sql(&format!("{server}/postgres"), &format!("CREATE DATABASE {name}"));
    format!("{server}/{name}")
}

/// What `psql` prints: a line for each row, with `|` between columns.
#[track_caller]
pub fn sql(url: &str, sql: &str) -> String {
    try_sql(url, sql).unwrap()
}

pub fn try_sql(url: &str, sql: &str) -> Result<String, String> {
    let flags = ["--no-psqlrc", "--quiet", "--no-align", "--tuples-only", "--dbname", url, "--command", sql];
    outcome(Command::new("psql").args(flags))
}

#[track_caller]
fn printed(command: &mut Command) -> String {
    outcome(command).unwrap()
}

fn outcome(command: &mut Command) -> Result<String, String> {
    let output = command.output().expect("PostgreSQL is installed: run `make test-all`");
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).trim_end().to_owned();
    if output.status.success() { Ok(text(&output.stdout)) } else { Err(text(&output.stderr)) }
}
