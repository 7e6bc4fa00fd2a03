//! Choosing between the two components for Spin.

use std::time::Duration;

use catgate_control::deploy::Wasi;
use catgate_control::{Error, Result};
use catgate_sim::Reuse;

use super::parse_period;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Version {
    /// For Spin 3 and 4: a fresh instance for each request, which keeps nothing
    #[value(name = "0.2")]
    V2,
    /// For Spin 4.1 and later: instances are reused, keep copies, and can give up on the store
    #[value(name = "0.3")]
    V3,
}

impl Version {
    pub fn component(self) -> &'static [u8] {
        match self {
            Self::V2 => catgate_modules::SPIN,
            Self::V3 => catgate_modules::SPIN_WASI3,
        }
    }
}

impl From<Version> for Wasi {
    fn from(version: Version) -> Self {
        if version == Version::V2 { Self::V2 } else { Self::V3 }
    }
}

/// The limits have the names of Spin's own flags.
#[derive(clap::Args)]
#[command(next_help_heading = "Choosing the component")]
pub struct ComponentArgs {
    /// Which component for Spin to run
    #[arg(long, value_enum, value_name = "VERSION", default_value = "0.2")]
    pub wasi: Version,
    /// With --wasi 0.3: end an instance after this many requests [default: 128]
    #[arg(long, value_name = "COUNT", value_parser = clap::value_parser!(u32).range(1..))]
    max_instance_reuse_count: Option<u32>,
    /// With --wasi 0.3: end an instance that has had no request for this long [default: 1s]
    #[arg(long, value_name = "DURATION", value_parser = parse_period)]
    idle_instance_timeout: Option<i64>,
}

impl ComponentArgs {
    pub fn reuse(&self) -> Result<Reuse> {
        let (count, idle, usual) = (self.max_instance_reuse_count, self.idle_instance_timeout, Reuse::default());
        if self.wasi == Version::V2 && (count.is_some() || idle.is_some()) {
            return Err(Error::new("an instance of the WASI 0.2 component serves one request").help("add `--wasi 0.3`"));
        }
        Ok(Reuse {
            requests: count.map_or(usual.requests, |count| count as usize),
            idle: idle.map_or(usual.idle, |seconds| Duration::from_secs(seconds.unsigned_abs())),
            ..usual
        })
    }
}
