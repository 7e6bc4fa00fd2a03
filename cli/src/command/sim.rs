use std::io::Write;
use std::net::{IpAddr, SocketAddr};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anstream::{eprintln, println};
use catgate_control::{Error, Result, files};
use catgate_sim::{CacheModel, Limits, Options, Simulator, Sink, StoreFaults};

use super::wasi::ComponentArgs;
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
    /// The memory that one instance may use
    #[arg(long, value_name = "MIB", default_value_t = 128, value_parser = clap::value_parser!(u16).range(2..4096))]
    memory: u16,
    /// How long a request may take to start its response
    #[arg(long, value_name = "DURATION", default_value = "30s", value_parser = parse_period)]
    deadline: i64,
    /// Put a model of this CDN's HTTP cache in front of the origin
    #[arg(long, value_name = "CDN")]
    cache: Option<Cdn>,
    #[command(flatten)]
    component: ComponentArgs,
    #[command(flatten)]
    store: StoreArgs,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Cdn {
    Fastly,
    #[value(alias = "workers")]
    Cloudflare,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Rehearsing a bad store")]
struct StoreArgs {
    /// Make each read of the store take this many milliseconds
    #[arg(long, value_name = "MS")]
    store_delay: Option<u32>,
    /// Make this percentage of reads fail
    #[arg(long, value_name = "PERCENT", value_parser = clap::value_parser!(u8).range(..=100))]
    store_failures: Option<u8>,
    /// Deliver each changed entry up to this late, and so in any order
    #[arg(long, value_name = "DURATION", value_parser = parse_span)]
    store_lag: Option<Duration>,
    /// Go on saying for this long that a key which was missing is missing
    #[arg(long, value_name = "DURATION", value_parser = parse_span)]
    store_misses: Option<Duration>,
    /// Take the store down, such as 30s+10m for ten minutes from 30 seconds after the start; may be repeated
    #[arg(long, value_name = "START+LENGTH", value_parser = parse_outage)]
    outage: Vec<Range<Duration>>,
    /// Keep the store down while this file exists
    #[arg(long, value_name = "FILE")]
    outage_file: Option<PathBuf>,
}

impl From<StoreArgs> for StoreFaults {
    fn from(args: StoreArgs) -> Self {
        Self {
            delay: Duration::from_millis(args.store_delay.unwrap_or(0).into()),
            failures: args.store_failures.unwrap_or(0),
            lag: args.store_lag.unwrap_or_default(),
            misses: args.store_misses.unwrap_or_default(),
            outages: args.outage,
            outage_file: args.outage_file,
        }
    }
}

fn parse_span(text: &str) -> Result<Duration> {
    Ok(Duration::from_secs(parse_period(text)?.unsigned_abs()))
}

fn parse_outage(text: &str) -> Result<Range<Duration>> {
    let (start, length) =
        text.split_once('+').ok_or_else(|| Error::new("expected a start and a length, such as 30s+10m"))?;
    let start = parse_span(start)?;
    Ok(start..start + parse_span(length)?)
}

impl Args {
    pub fn run(self) -> Result<()> {
        let options = Options {
            component: self.component.wasi.component(),
            limits: Limits {
                memory_bytes: usize::from(self.memory) << 20,
                deadline: Duration::from_secs(self.deadline.unsigned_abs()),
                reuse: self.component.reuse()?,
                ..Limits::default()
            },
            store: self.store.into(),
            http_cache: self.cache.map(|cdn| match cdn {
                Cdn::Fastly => CacheModel::Fastly,
                Cdn::Cloudflare => CacheModel::Cloudflare,
            }),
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
        simulator.run_until_interrupted()?;
        let usage = simulator.usage();
        if usage.requests > 0 {
            eprintln!("\n{usage}");
        }
        Ok(())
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
