use std::io::Write;
use std::net::{IpAddr, SocketAddr};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anstream::{eprintln, println};
use catgate_control::{Error, Result, files};
use catgate_sim::{Limits, Options, Simulator, Sink};

use super::{ClockArg, LocationArgs, PolicyArg, parse_period, revoke};

pub const DEFAULT_ADDRESS: &str = "127.0.0.1:7676";

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    policy: PolicyArg,
    /// The address to serve on; port 0 picks a free one
    #[arg(long, value_name = "ADDR", default_value = DEFAULT_ADDRESS, value_parser = parse_address)]
    listen: SocketAddr,
    /// Take changes from `catgate publish` on this loopback address, and stop following the files
    #[arg(long, value_name = "ADDR", value_parser = parse_address)]
    admin: Option<SocketAddr>,
    /// Append log lines to this file [default: standard output]
    #[arg(long, value_name = "FILE")]
    log: Option<PathBuf>,
    #[command(flatten)]
    clock: ClockArg,
    /// Make every connection seem to come from this address
    #[arg(long, value_name = "ADDR")]
    ip: Option<IpAddr>,
    #[command(flatten)]
    location: LocationArgs,
    /// The memory that one request may use
    #[arg(long, value_name = "MIB", default_value_t = 128, value_parser = clap::value_parser!(u16).range(2..4096))]
    memory: u16,
    /// How long a request may take to start its response
    #[arg(long, value_name = "DURATION", default_value = "30s", value_parser = parse_period)]
    deadline: i64,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let options = Options {
            limits: Limits {
                memory_bytes: usize::from(self.memory) << 20,
                deadline: Duration::from_secs(self.deadline.unsigned_abs()),
                ..Limits::default()
            },
            log: match &self.log {
                Some(path) => log_file(path)?,
                None => Arc::new(|line| println!("{line}")),
            },
            notice: Arc::new(|line| eprintln!("{line}")),
            ..Options::default()
        };
        let policy = &self.policy.path;
        revoke::check_journal(policy)?;
        let (simulator, admin) = match self.admin {
            Some(admin) => Simulator::published(policy, admin, &admin_token_file(policy), options)
                .map(|(simulator, bound)| (simulator, Some(bound)))?,
            None => (Simulator::watching(policy, options)?, None),
        };
        simulator.set_clock(self.clock.now);
        simulator.set_location(self.location.location());
        simulator.set_client_ip(self.ip);
        eprintln!("listening on http://{} with {}", simulator.listen(self.listen)?, policy.display());
        if let Some(admin) = admin {
            eprintln!("changes come only from `catgate publish --target sim --admin {admin}`");
        }
        simulator.run_until_interrupted()
    }
}

pub fn admin_token_file(policy: &Path) -> PathBuf {
    files::folder_of(policy).join("private/admin.token")
}

/// An address and port, or only a port on loopback.
pub fn parse_address(text: &str) -> Result<SocketAddr> {
    let port = text.trim_start_matches("localhost").trim_start_matches(':').parse::<u16>();
    (port.map(|port| SocketAddr::from(([127, 0, 0, 1], port))).or_else(|_| text.parse()))
        .map_err(|_| Error::new(format!("expected an address such as {DEFAULT_ADDRESS}")))
}

fn log_file(path: &Path) -> Result<Sink> {
    let file = std::fs::File::options()
        .append(true)
        .create(true)
        .open(path)
        .map_err(|cause| Error::file("open", path, cause))?;
    let (path, was_failing) = (path.to_owned(), AtomicBool::new(false));
    Ok(Arc::new(move |line| {
        let written = (&file).write_all(format!("{line}\n").as_bytes());
        if !was_failing.swap(written.is_err(), Ordering::Relaxed)
            && let Err(cause) = &written
        {
            eprintln!("{}; log lines go to standard output meanwhile", Error::file("write", &path, cause));
        }
        if written.is_err() {
            println!("{line}");
        }
    }))
}
