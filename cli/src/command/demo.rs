use std::net::SocketAddr;

use catgate_control::Result;

use super::sim::{DEFAULT_ADDRESS, parse_address};

#[derive(clap::Args)]
pub struct Args {
    /// Afterwards, keep serving, and print URLs for the demo page and for a player
    #[arg(long)]
    serve: bool,
    /// The address to keep serving on
    #[arg(long, value_name = "ADDR", default_value = DEFAULT_ADDRESS, value_parser = parse_address, requires = "serve")]
    listen: SocketAddr,
}

impl Args {
    pub fn run(self) -> Result<()> {
        catgate_demo::run(self.serve.then_some(self.listen))
    }
}
