//! `catgate demo --serve`: a page that plays a live channel through the edge, with buttons that upset it.

mod channel;
mod server;
mod show;

use std::net::Ipv4Addr;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use anstream::println;
use catgate_control::time::HOUR;
use catgate_control::{Error, Result};
use tokio::net::TcpListener;

use self::show::{Show, lock};
use crate::print::heading;
use crate::sample::MASTER;
use crate::stage::Stage;

const TICK: Duration = Duration::from_millis(100);

/// Serves until Ctrl-C.
pub fn serve(stage: Stage) -> Result<()> {
    let failed = |cause| Error::new(format!("cannot serve the demo page: {cause}"));
    let stream = stage.url(Some(&stage.mint(|token| token.exp = Some(token.iat + 12 * HOUR))?), MASTER);
    // It outlives the tasks below, since a simulator cannot be dropped inside one.
    let show = Arc::new(Mutex::new(Show::new(stage)?));
    let tasks = tokio::runtime::Builder::new_current_thread().enable_all().build().map_err(failed)?;
    tasks.block_on(async {
        // On loopback wherever the edge listens: the page hands out tokens and changes keys.
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await.map_err(failed)?;
        let address = listener.local_addr().map_err(failed)?;
        heading(&format!("Open the demo page at http://{address}/ in Chrome or Safari."));
        heading("Or play this in ffplay or VLC. Log lines follow; Ctrl-C stops.");
        println!("{stream}\n");
        tokio::spawn(server::accept(listener, address.port(), Arc::clone(&show)));
        tokio::select! {
            result = keep_up(&show) => result,
            result = tokio::signal::ctrl_c() => result.map_err(failed),
        }
    })
}

async fn keep_up(show: &Mutex<Show>) -> Result<()> {
    loop {
        lock(show).tick()?;
        tokio::time::sleep(TICK).await;
    }
}
