//! The flags that limit an account's streams and devices.

use catgate_service::{AtLimit, Limits};
use clap::value_parser;

use crate::command::parse_period;

#[derive(clap::Args)]
#[command(next_help_heading = "Stream limits")]
pub struct LimitArgs {
    /// The streams that an account may play at once, where neither the mint nor a product says
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..=i64::from(Limits::MOST)))]
    max_streams: Option<u32>,
    /// The devices that an account may play on, where the mint does not say; each mint must then name its `device`
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..=i64::from(Limits::MOST)))]
    max_devices: Option<u32>,
    /// What becomes of a stream that would pass a limit
    #[arg(long, value_name = "ACTION", value_enum, default_value_t = Action::Refuse)]
    at_limit: Action,
    /// With end-oldest, the least time between two evictions in one account
    #[arg(long, value_name = "DURATION", default_value = "5m", value_parser = parse_period)]
    cool_down: i64,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Action {
    /// Refuse it, and list the streams that the viewer may end
    Refuse,
    /// End the account's oldest stream
    EndOldest,
    /// Let it play, and put it on record
    Report,
}

impl LimitArgs {
    pub fn limits(&self) -> Limits {
        let at_limit = match self.at_limit {
            Action::Refuse => AtLimit::Refuse,
            Action::EndOldest => AtLimit::EndOldest,
            Action::Report => AtLimit::Report,
        };
        Limits { max_streams: self.max_streams, max_devices: self.max_devices, at_limit, cool_down: self.cool_down }
    }
}
