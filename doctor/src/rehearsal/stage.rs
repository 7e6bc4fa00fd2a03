//! The simulator that a walk goes through, and what it can tell that a deployed edge would not.

use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Mutex, PoisonError};

use catgate_control::Result;
use catgate_control::policy::Policy;
use catgate_core::config::Route;
use catgate_core::location::Location;
use catgate_sim::decide::{Request, Verdict};
use catgate_sim::{Deployment, Options, Simulator};
use serde_json::Value;
use url::{Position, Url};

use super::address;
use super::ticket::{Ticket, carry};
use crate::player::{Answer, Header, Hosts, Player};
use crate::veil::{Veil, site_of};

/// Even under the strongest bias, so many playback sessions all but never share a variant.
const MOST_SESSIONS: usize = 128;

/// A policy, and the viewer who tries it.
pub struct Setting {
    pub policy: Policy,
    pub ip: IpAddr,
    pub location: Location,
}

type Lines = Arc<Mutex<Vec<String>>>;

pub(crate) struct Rehearsal {
    pub policy: Policy,
    pub address: SocketAddr,
    simulator: Simulator,
    /// The edge's name, as viewers know it.
    host: String,
    ip: IpAddr,
    log: Lines,
    notices: Lines,
    minted: Option<(Ticket, String)>,
}

impl Rehearsal {
    /// Returns the URL to walk too, and adds what the policy's proxies would to `headers`.
    pub fn start(
        setting: Setting,
        written: &str,
        headers: &mut Vec<Header>,
        hosts: &Hosts,
        veil: &Veil,
    ) -> Result<(Self, Url)> {
        let Setting { mut policy, ip, location } = setting;
        let host = headers.iter().position(|(name, _)| name == "host").map(|index| headers.remove(index).1);
        let url = address::on_edge(&policy, written, host.as_deref(), veil)?;
        // The simulator speaks plain HTTP, whatever viewers use.
        policy.bundle.client.scheme.get_or_insert_with(|| url.scheme().into());
        policy.bundle.geo.take_if(|geo| !Url::parse(&geo.url).is_ok_and(|service| hosts.has(&service)));
        if let Some((name, value)) = policy.forwarding_header(ip)
            && !headers.iter().any(|(given, _)| given.eq_ignore_ascii_case(&name))
        {
            headers.push((name.to_ascii_lowercase(), value));
        }

        let (log, notices) = (Lines::default(), Lines::default());
        let sink = |lines: &Lines| {
            let lines = Arc::clone(lines);
            Arc::new(move |line: &str| lines.lock().unwrap_or_else(PoisonError::into_inner).push(line.into()))
        };
        let options = Options { log: sink(&log), notice: sink(&notices), ..Options::default() };
        let simulator = Simulator::new(Deployment::of(&policy)?, options)?;
        simulator.set_location(location);
        simulator.set_client_ip(Some(ip));
        let address = simulator.listen(([127, 0, 0, 1], 0).into())?;
        let host = url.host_str().unwrap_or_default().into();
        Ok((Self { policy, address, simulator, host, ip, log, notices, minted: None }, url))
    }

    /// Mints a token if the edge would ask for one.
    pub fn admit(&mut self, url: &mut Url, headers: &mut Vec<Header>, veil: &mut Veil, seconds: i64) -> Result<()> {
        let record = record_of(&self.decide(url, headers)?);
        let is_needed = record["reason"] == "no_token";
        if !is_needed && record["would_deny"][0] != "no_token" {
            return Ok(());
        }
        let path = veil.path(url);
        let ticket = Ticket::new(self.route(&path), &path, self.ip, Player::user_agent(headers), seconds);
        let token = match ticket.mint(&self.policy) {
            // An edge that only observes can be walked with none.
            Err(_) if !is_needed => return Ok(()),
            minted => minted?,
        };
        veil.learn(&token);
        carry(&token, &self.policy.bundle.carriers, url, headers);
        self.minted = Some((ticket, token));
        Ok(())
    }

    pub fn minted_for(&self) -> Option<String> {
        self.minted.as_ref().map(|(ticket, _)| ticket.folder.clone())
    }

    pub fn route(&self, path: &str) -> Option<&Route> {
        address::route(&self.policy, &self.host, path)
    }

    /// The origin of a path and its standby, where they are not folders.
    pub fn servers(&self, path: &str) -> Vec<Url> {
        let origins = self.policy.bundle.servers_of(self.route(path));
        origins.filter_map(|origin| address::server(&self.policy, origin)).collect()
    }

    /// The edge's log record of an answer, or null.
    pub fn record(&self, answer: &Answer) -> Value {
        let log = self.log.lock().unwrap_or_else(PoisonError::into_inner);
        let line = answer.header("catgate-request-id").and_then(|id| log.iter().rfind(|line| line.contains(&id)));
        line.and_then(|line| serde_json::from_str(line).ok()).unwrap_or_default()
    }

    pub fn last_notice(&self) -> Option<String> {
        self.notices.lock().unwrap_or_else(PoisonError::into_inner).last().cloned()
    }

    /// What the first check that fails says, as in `catgate check`.
    pub fn failed_check(&self, answer: &Answer) -> Option<String> {
        let checks = self.decide(&answer.url, &answer.sent).ok()?.checks;
        checks.into_iter().find(|check| check.outcome == "fail").map(|check| check.detail)
    }

    /// The path that the edge asks the origin for, with no query.
    pub fn origin_path(&self, url: &Url, headers: &[Header]) -> Option<String> {
        Some(record_of(&self.decide(url, headers).ok()?)["origin_path"].as_str()?.split('?').next()?.into())
    }

    /// A marked segment's URL for a playback session that gets its other variant. It takes a token of doctor's own.
    pub fn other_variant(&self, answer: &Answer) -> Option<Url> {
        let (ticket, token) = self.minted.as_ref().filter(|(_, token)| answer.url.as_str().contains(token))?;
        self.record(answer)["watermark"].get("position")?;
        let served = self.origin_path(&answer.url, &answer.sent)?;
        let other = |_| Url::parse(&answer.url.as_str().replace(token, &ticket.mint(&self.policy).ok()?)).ok();
        let is_other = |url: &Url| self.origin_path(url, &answer.sent).is_some_and(|path| path != served);
        (0..MOST_SESSIONS).filter_map(other).find(is_other)
    }

    fn decide(&self, url: &Url, headers: &[Header]) -> Result<Verdict> {
        self.simulator.decide(&Request {
            method: "GET".into(),
            url: site_of(url) + &url[Position::BeforePath..Position::AfterQuery],
            headers: headers.iter().map(|(name, value)| (name.clone(), value.clone().into_bytes())).collect(),
            peer: Some(self.ip.to_string()),
        })
    }
}

fn record_of(verdict: &Verdict) -> Value {
    serde_json::from_str(&verdict.report).unwrap_or_default()
}
