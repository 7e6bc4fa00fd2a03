//! One file for each subcommand, and the arguments that they share.

pub mod audit;
pub mod backup;
pub mod build;
pub mod check;
pub mod completions;
pub mod content;
pub mod demo;
pub mod doctor;
pub mod init;
mod key_source;
pub mod keys;
mod library;
pub mod logs;
mod mint;
pub mod policy;
pub mod publish;
pub mod restore;
pub mod revoke;
pub mod service;
pub mod sim;
pub mod token;
pub mod trace;
mod wasi;
pub mod watch;
pub mod watermark;

use std::path::PathBuf;

use catgate_control::policy::Policy;
use catgate_control::{Result, time};
use catgate_core::location::{Location, NetworkKind};

#[derive(clap::Args)]
pub struct PolicyArg {
    /// The policy file
    #[arg(long = "policy", id = "policy", value_name = "FILE", env = "CATGATE_POLICY", default_value = catgate_control::init::POLICY_FILE)]
    pub path: PathBuf,
}

impl PolicyArg {
    pub fn load(&self) -> Result<Policy> {
        let policy = Policy::load(&self.path)?;
        policy.warnings.iter().for_each(|warning| crate::print::warning(warning));
        Ok(policy)
    }
}

#[derive(clap::Args)]
pub struct ClockArg {
    /// Act as if it were this time: Unix seconds or RFC 3339
    #[arg(long, value_name = "TIME", value_parser = time::parse_time)]
    pub now: Option<i64>,
}

impl ClockArg {
    pub fn now(&self) -> i64 {
        self.now.unwrap_or_else(time::now)
    }
}

#[derive(clap::Args)]
pub struct LocationArgs {
    /// The viewer's country, or a region such as US-NY, in place of a look-up
    #[arg(long, value_name = "CC", value_parser = catgate_control::territory::parse)]
    country: Option<String>,
    /// The kind of network that the viewer is on
    #[arg(long, value_enum)]
    network: Option<Network>,
    /// The viewer's autonomous system
    #[arg(long, value_name = "NUMBER", value_parser = parse_asn)]
    asn: Option<u32>,
    /// The viewer's position in degrees, such as 51.5,-0.12
    #[arg(long, value_name = "LAT,LON", value_parser = parse_position, allow_hyphen_values = true)]
    position: Option<(f64, f64)>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Network {
    Clean,
    Vpn,
    Tor,
    Hosting,
    Proxy,
    Relay,
}

impl LocationArgs {
    pub fn location(&self) -> Location {
        let network = self.network.map(|network| match network {
            Network::Clean => Vec::new(),
            Network::Vpn => vec![NetworkKind::Vpn],
            Network::Tor => vec![NetworkKind::Tor],
            Network::Hosting => vec![NetworkKind::Hosting],
            Network::Proxy => vec![NetworkKind::Proxy],
            Network::Relay => vec![NetworkKind::Relay],
        });
        let (latitude, longitude) = self.position.unzip();
        let territory = catgate_control::territory::location_in(self.country.as_deref());
        Location { network, asn: self.asn, latitude, longitude, ..territory }
    }
}

fn parse_position(text: &str) -> Result<(f64, f64)> {
    let degrees =
        text.split_once(',').and_then(|(north, east)| north.trim().parse().ok().zip(east.trim().parse().ok()));
    let (latitude, longitude) = degrees
        .ok_or_else(|| catgate_control::Error::new("expected a latitude and a longitude, such as 51.5,-0.12"))?;
    catgate_control::territory::check_position(Some(latitude), Some(longitude)).map(|()| (latitude, longitude))
}

fn parse_asn(text: &str) -> std::result::Result<u32, std::num::ParseIntError> {
    text.trim_start_matches("AS").trim_start_matches("as").parse()
}

/// A duration of zero or more.
fn parse_period(text: &str) -> Result<i64> {
    match time::parse_duration(text)? {
        ..0 => Err(catgate_control::Error::new("this cannot be negative")),
        seconds => Ok(seconds),
    }
}

/// An id without the quotes and spaces that come with it from a log or a report.
fn pasted(id: &str) -> &str {
    id.trim_matches(|character: char| character.is_whitespace() || "\"'`“”‘’,\u{feff}\u{200b}".contains(character))
}
