//! A title's viewers, as the edge's logs bring them.

use std::collections::HashSet;
use std::path::PathBuf;
use std::sync::mpsc::{self, Receiver, Sender};
use std::time::Duration;

use catgate_control::revocation::{Kind, Target};
use catgate_control::{Error, Result};
use catgate_core::config::Bias;

use crate::candidates;
use crate::logs::Text;
use crate::logs::follow::Follower;

const PERIOD: Duration = Duration::from_millis(250);

pub(super) struct Viewer {
    /// What their pattern is derived from.
    pub identity: String,
    pub kid: String,
    pub bias: Bias,
    pub account: Option<String>,
    /// What to revoke to stop them.
    pub target: Option<Target>,
}

pub(super) enum Arrival {
    /// Each comes once for each playback session and key.
    Viewer(Box<Viewer>),
    Warning(String),
    /// All that has been written so far has been read.
    Quiet,
    Failed(Error),
}

/// Logs get a thread of their own, since a busy channel's must not wait for a decoder.
pub(super) fn follow(logs: &[PathBuf], title: &str, kids: &[&str]) -> Result<Receiver<Arrival>> {
    let (follower, (sender, arrivals)) = (Follower::start(logs)?, mpsc::channel());
    let (title, kids) = (title.to_owned(), kids.iter().map(|&kid| kid.to_owned()).collect::<Vec<_>>());
    std::thread::spawn(move || {
        if let Err(error) = read(follower, &title, &Vec::from_iter(kids.iter().map(String::as_str)), &sender) {
            let _ = sender.send(Arrival::Failed(error));
        }
    });
    Ok(arrivals)
}

fn read(mut follower: Follower, title: &str, kids: &[&str], sender: &Sender<Arrival>) -> Result<()> {
    let (mut known, mut faults) = (HashSet::new(), HashSet::new());
    loop {
        let (mut arrivals, mut is_quiet) = (Vec::new(), true);
        let flow = follower.read_for(PERIOD, |record, json| {
            is_quiet = false;
            let (identity, kid, bias) = match candidates::served(json, title, kids) {
                Ok(Some(served)) => served,
                Err(fault) if faults.insert(fault) => {
                    return arrivals.push(Arrival::Warning(format!("the logs have lines {fault}")));
                }
                Ok(None) | Err(_) => return,
            };
            let text = |field: &Option<Text>| field.as_ref().map(|text| text.0.to_string());
            let session = text(&record.sub).map(|sub| Target::new(Kind::Session, sub));
            let target = session.or_else(|| Some(Target::new(Kind::Token, text(&record.token_id)?)));
            let target = target.map(|target| Target { issuer: text(&record.iss), ..target });
            let holder = target.as_ref().map(|target| (target.id.clone(), target.issuer.clone()));
            if known.insert((identity.clone(), kid.clone(), bias == Bias::Uniform, holder)) {
                arrivals.push(Arrival::Viewer(Box::new(Viewer {
                    identity,
                    kid,
                    bias,
                    account: text(&record.acct),
                    target,
                })));
            }
        })?;
        arrivals.extend(follower.take_warnings().into_iter().map(Arrival::Warning));
        arrivals.extend(is_quiet.then_some(Arrival::Quiet));
        if arrivals.into_iter().try_for_each(|arrival| sender.send(arrival)).is_err() || flow.is_break() {
            return Ok(());
        }
    }
}
