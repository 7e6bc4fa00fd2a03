//! A PostgreSQL of the benchmark's own, with its default settings, and its tools.

use std::net::TcpListener;
use std::path::Path;
use std::process::Command;

use tempfile::TempDir;

use crate::base::{Result, workspace};
use crate::service::printed;

pub struct Postgres {
    folder: TempDir,
    port: u16,
}

impl Postgres {
    pub fn start(within: &Path) -> Result<Self> {
        let port = TcpListener::bind("127.0.0.1:0")?.local_addr()?.port();
        let server = Self { folder: tempfile::tempdir_in(within)?, port };
        printed(server.control("start").arg(port.to_string()))?;
        Ok(server)
    }

    /// Its URL.
    pub fn new_database(&self, name: &str) -> Result<String> {
        let url = |name| format!("postgres://catgate@127.0.0.1:{}/{name}", self.port);
        sql(&url("postgres"), &format!("CREATE DATABASE {name}")).map(|()| url(name))
    }

    /// Transactions a second.
    pub fn pgbench(&self, url: &str, script: &str, flags: &str) -> Result<f64> {
        let file = self.folder.path().join("script.sql");
        std::fs::write(&file, script)?;
        let report = printed(Command::new("pgbench").args(flags.split(' ')).arg("--file").arg(file).arg(url))?;
        let rate = report.lines().find_map(|line| line.strip_prefix("tps = ")?.split(' ').next()?.parse().ok());
        Ok(rate.ok_or("pgbench gave no rate")?)
    }

    fn control(&self, action: &str) -> Command {
        let mut command = Command::new(workspace().join("scripts/postgres"));
        command.arg(self.folder.path()).arg(action);
        command
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        let _ = self.control("crash").output();
    }
}

pub fn sql(url: &str, sql: &str) -> Result<()> {
    printed(Command::new("psql").args(["--no-psqlrc", "--quiet", "--dbname", url, "--command", sql])).map(drop)
}
