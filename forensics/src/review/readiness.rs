//! "Safe to enforce?": what an observing edge would have refused, by reason, player and route.

use std::collections::{BTreeMap, HashMap};

use serde::Serialize;

use super::address::Address;
use super::holders::NOBODY;
use super::player;
use super::request::Request;
use crate::logs::Record;

/// What one observed request says about enforcing.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Observation {
    route: String,
    player: String,
    reason: Option<String>,
    /// The origin did not refuse it too, unless for want of the edge's credential.
    was_served: bool,
}

impl Observation {
    pub fn of(record: &Record) -> Option<Self> {
        let (route, user_agent) = record.observed().filter(|_| !record.has_flag("preflight"))?;
        // Any earlier reasons are those of report-only rules, which enforcing leaves as they are.
        let refusal = record.would_deny.iter().flatten().last().filter(|_| record.has_flag("would_refuse"));
        let by_browser = record.has_flag("would_block_cors").then(|| "cors".into());
        Some(Self {
            route: if route.is_empty() { "(no route)".into() } else { route },
            player: player::family(&user_agent),
            reason: refusal.map(|reason| reason.0.to_string()).or(by_browser),
            was_served: record.status.is_none_or(|status| status < 400) || record.has_flag("credential_withheld"),
        })
    }
}

/// What each address's other requests show about a viewer.
#[derive(Default)]
pub(super) struct Viewers {
    /// The addresses that sent a genuine token, and for each, the routes and players that enforcing would have redirected.
    addresses: HashMap<Address, Vec<(String, String)>>,
}

/// Who sent a request that would be refused.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Sender {
    Stranger,
    TokenHolder,
    /// A redirect that observing held back would have given them a good token.
    Redirected,
}

/// The refusals that moving or renewing a token prevents.
const MENDED_BY_REDIRECT: [&str; 3] = ["no_token", "path", "expired"];

impl Viewers {
    pub fn note(&mut self, record: &Record, seen: &Observation) {
        if record.token_id.is_some() && record.client_ip.is_some() {
            let redirected = self.addresses.entry(Address::from(record.client_ip).subscriber()).or_default();
            let playback = (seen.route.clone(), seen.player.clone());
            if record.has_flag("would_redirect") && !redirected.contains(&playback) {
                redirected.push(playback);
            }
        }
    }

    pub fn sender(&self, request: &Request, seen: &Observation) -> Sender {
        let is_mended = seen.reason.as_deref().is_some_and(|reason| MENDED_BY_REDIRECT.contains(&reason));
        let is_same = |(route, player): &(String, String)| (route, player) == (&seen.route, &seen.player);
        match self.addresses.get(&request.address.subscriber()) {
            Some(redirected) if is_mended && redirected.iter().any(is_same) => Sender::Redirected,
            None if request.holder == NOBODY => Sender::Stranger,
            _ => Sender::TokenHolder,
        }
    }
}

#[derive(Debug, Default, Serialize)]
pub struct Readiness {
    pub verdict: Verdict,
    #[serde(flatten)]
    pub total: Counts,
    /// Requests that would be refused, and that the origin did not serve either.
    pub failed_anyway: u64,
    /// Requests that would be allowed, and that the origin served.
    pub passed: u64,
    /// Requests that would be allowed if the player follows a redirect.
    pub after_redirect: u64,
    pub reasons: BTreeMap<String, Counts>,
    pub players: BTreeMap<String, Counts>,
    pub routes: BTreeMap<String, Counts>,
}

#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Counts {
    pub requests: u64,
    /// Those that play today, and would not.
    pub would_stop: u64,
    /// Of those, the ones with a genuine token, or from an address that sent one.
    pub of_token_holders: u64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    Safe,
    Check,
    Unsafe,
    #[default]
    Unknown,
}

impl Readiness {
    pub(super) fn add(&mut self, seen: &Observation, requests: u64, sender: Sender) {
        let count_if = |holds: bool| if holds { requests } else { 0 };
        let reasons = if sender == Sender::Redirected { &[] } else { seen.reason.as_slice() };
        let would_stop = seen.was_served && !reasons.is_empty();
        let add = |counts: &mut Counts| {
            counts.requests += requests;
            counts.would_stop += count_if(would_stop);
            counts.of_token_holders += count_if(would_stop && sender == Sender::TokenHolder);
        };
        add(&mut self.total);
        add(self.players.entry(seen.player.clone()).or_default());
        add(self.routes.entry(seen.route.clone()).or_default());
        reasons.iter().for_each(|reason| add(self.reasons.entry(reason.clone()).or_default()));
        self.failed_anyway += count_if(!seen.was_served && !reasons.is_empty());
        self.after_redirect += count_if(sender == Sender::Redirected);
        self.passed += count_if(seen.was_served && seen.reason.is_none());

        self.verdict = match (self.total.would_stop, self.passed) {
            (0, 0) => Verdict::Unknown,
            (0, _) => Verdict::Safe,
            // With no request that passes, the policy may simply not know the tokens in use.
            (_, 1..) if self.total.of_token_holders == 0 => Verdict::Check,
            _ => Verdict::Unsafe,
        };
    }

    /// The answer in a word or two, and then the reasons for it.
    pub fn explained(&self) -> (&'static str, Vec<String>) {
        let Counts { requests, would_stop, of_token_holders } = self.total;
        let (answer, cause) = match self.verdict {
            Verdict::Safe => ("Yes", "That holds for the players and routes in these logs, and for no others.".into()),
            Verdict::Unknown => ("Too soon to say", "The origin served none of them, so nothing has been tried.".into()),
            Verdict::Check => (
                "Perhaps",
                "No genuine token came from their addresses. They are pirates, or players that you have yet to give one."
                    .into(),
            ),
            Verdict::Unsafe if of_token_holders == 0 => {
                ("No", "No request would pass, so the policy may not know the tokens that your players send.".into())
            }
            Verdict::Unsafe => ("No", format!("{of_token_holders} of those came from viewers who hold a genuine token.")),
        };
        let plural = if requests == 1 { "" } else { "s" };
        let mut sentences =
            vec![format!("Enforcing would stop {would_stop} of {requests} observed request{plural}."), cause];
        if self.after_redirect > 0 {
            let count = self.after_redirect;
            sentences.push(format!(
                "{count} would have their token from a redirect, so try each player on a route that enforces."
            ));
        }
        if self.failed_anyway > 0 {
            sentences.push(format!("It would also refuse {} that the origin did not serve.", self.failed_anyway));
        }
        (answer, sentences)
    }

    /// Each heading, and its rows with the worst first.
    pub fn tables(&self) -> impl Iterator<Item = (&'static str, Vec<(&String, &Counts)>)> {
        let tables = [("Reason", &self.reasons), ("Player", &self.players), ("Route", &self.routes)];
        tables.into_iter().filter(|(_, rows)| !rows.is_empty()).map(|(heading, rows)| {
            let mut rows: Vec<_> = rows.iter().collect();
            rows.sort_by_key(|(_, row)| std::cmp::Reverse((row.of_token_holders, row.would_stop, row.requests)));
            (heading, rows)
        })
    }
}
