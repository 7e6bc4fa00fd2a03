//! One file for each subcommand, and the arguments that they share.

pub mod build;
pub mod check;
pub mod init;
pub mod keys;
pub mod policy;
pub mod sim;
pub mod token;
pub mod trace;
pub mod watermark;

use std::path::PathBuf;

use catgate_control::policy::Policy;
use catgate_control::{Result, time};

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

/// A duration of zero or more.
fn parse_period(text: &str) -> Result<i64> {
    match time::parse_duration(text)? {
        ..0 => Err(catgate_control::Error::new("this cannot be negative")),
        seconds => Ok(seconds),
    }
}
