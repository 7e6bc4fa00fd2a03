//! `catgate demo`. Every verdict comes from the compiled module, and the demo fails if one is not as announced.

mod leak;
mod page;
mod sharing;
mod stage;
mod territories;
mod tokens;

use std::net::SocketAddr;

use anstream::println;
use catgate_control::Result;

use self::stage::Stage;
use crate::command::sim::{DEFAULT_ADDRESS, parse_address};
use crate::print::STRONG;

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
        let stage = Stage::new(if self.serve { self.listen } else { parse_address("0")? })?;
        println!("The edge module is running in the simulator at {}.", stage.base);
        tokens::playback(&stage)?;
        tokens::refusals(&stage)?;
        tokens::rotation(&stage)?;
        territories::rights_and_networks()?;
        sharing::share_and_revoke()?;
        leak::trace()?;
        if !self.serve {
            println!(
                "\nEvery verdict was as expected. `catgate demo --serve` keeps the stream up; `catgate init` starts your own."
            );
            return Ok(());
        }
        page::serve(stage)
    }
}

fn heading(text: &str) {
    println!("\n{STRONG}{text}{STRONG:#}");
}
