//! An nginx of the test's own, on loopback.

use std::net::{SocketAddr, TcpStream};
use std::process::Command;
use std::time::Duration;

use crate::hosts::wait_for;
use crate::origin::closed_port;
use crate::project::Project;
use crate::tools::Process;

pub struct Nginx {
    pub address: SocketAddr,
    _process: Process,
    folder: Project,
}

impl Nginx {
    /// `server` is the inside of a `server` block, without `listen`. Paths in it should be absolute.
    pub fn start(server: &str) -> Self {
        Self::with("", server)
    }

    /// `http` goes beside that block.
    pub fn with(http: &str, server: &str) -> Self {
        let (folder, address) = (Project::empty(), closed_port());
        let scratch =
            ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map(|kind| format!("{kind}_temp_path {kind};"));
        // One process, so that it reads files as this user, and leaves no worker behind.
        let configuration = format!(
            "daemon off; master_process off; pid nginx.pid; error_log error.log; events {{}}
            http {{
                access_log access.log; {http} {}
                types {{ application/vnd.apple.mpegurl m3u8; application/dash+xml mpd; video/mp4 mp4 m4s; video/mp2t ts; }}
                server {{ listen {address}; {server} }}
            }}",
            scratch.join(" ")
        );
        folder.write("nginx.conf", configuration);

        let mut command = Command::new("nginx");
        command.env("PATH", format!("{}:/usr/sbin", std::env::var("PATH").unwrap_or_default()));
        assert!(
            Command::new("sh").args(["-c", "PATH=$PATH:/usr/sbin command -v nginx"]).output().unwrap().status.success(),
            "nginx is not installed: run `make test-all`"
        );
        let mut process =
            Process::piped(command.arg("-p").arg(folder.path("")).args(["-c", "nginx.conf", "-e", "error.log"]));
        let is_listening = || {
            assert!(process.0.try_wait().unwrap().is_none(), "nginx stopped: {}", folder.read("error.log"));
            TcpStream::connect(address).ok()
        };
        wait_for(Duration::from_secs(60), is_listening).expect("nginx starts");
        Self { address, _process: process, folder }
    }

    pub fn url(&self) -> String {
        format!("http://{}", self.address)
    }

    /// In nginx's usual format.
    pub fn access_log(&self) -> String {
        self.folder.read("access.log")
    }
}
