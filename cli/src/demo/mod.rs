//! `catgate demo`. Every verdict comes from the compiled module, and the demo fails if one is not as announced.

mod leak;
mod stage;
mod territories;
mod tokens;

use std::net::SocketAddr;

use anstream::println;
use catgate_control::Result;
use catgate_control::time::HOUR;

use self::stage::Stage;
use crate::command::sim::{DEFAULT_ADDRESS, parse_address};
use crate::print::STRONG;
use crate::sample::MASTER;

#[derive(clap::Args)]
pub struct Args {
    /// Afterwards, keep serving, and print a URL for a player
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
        leak::trace()?;
        if !self.serve {
            println!(
                "\nEvery verdict was as expected. `catgate demo --serve` keeps the stream up; `catgate init` starts your own."
            );
            return Ok(());
        }

        let token = stage.mint(|token| token.exp = Some(token.iat + 12 * HOUR))?;
        heading("Play it in ffplay, VLC, Safari or Chrome. Log lines follow; Ctrl-C stops.");
        println!("{}\n", stage.url(Some(&token), MASTER));
        stage.run_until_interrupted()
    }
}

fn heading(text: &str) {
    println!("\n{STRONG}{text}{STRONG:#}");
}
