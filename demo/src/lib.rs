//! `catgate demo`. Every verdict comes from the compiled module, and the demo fails if one is not as announced.

mod leak;
mod page;
mod print;
pub mod sample;
mod sharing;
mod stage;
mod territories;
mod tokens;

use std::net::SocketAddr;

use anstream::println;
use catgate_control::Result;

use self::stage::{ANY_PORT, Stage};

/// With an address, it goes on serving there afterwards.
pub fn run(serve: Option<SocketAddr>) -> Result<()> {
    let stage = Stage::new(serve.unwrap_or(ANY_PORT))?;
    println!("The edge module is running in the simulator at {}.", stage.base);
    tokens::playback(&stage)?;
    tokens::refusals(&stage)?;
    tokens::rotation(&stage)?;
    territories::rights_and_networks()?;
    sharing::share_and_revoke()?;
    leak::trace()?;
    if serve.is_none() {
        println!(
            "\nEvery verdict was as expected. `catgate demo --serve` keeps the stream up; `catgate init` starts your own."
        );
        return Ok(());
    }
    page::serve(stage)
}
