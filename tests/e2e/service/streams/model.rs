//! Whatever viewers do, the edge never serves more of an account's playback sessions than the limit; a viewer is refused
//! only when the limit is reached; and a stream that nobody ended plays on.

use std::collections::{BTreeMap, BTreeSet};

use catgate_service::{AtLimit, Issued, Limits, MintRequest};
use catgate_tests::native::Native;
use catgate_tests::project::SEGMENT;
use fastrand::Rng;

use super::super::{Rig, request};
use super::{body, limited};

const LIMIT: usize = 2;
const ACCOUNTS: [&str; 2] = ["alice", "bob"];
const CLOCK_SKEW: i64 = 5;

/// A player that ignores every refusal: it keeps each token that it was ever given, and takes each renewal.
struct Player {
    account: &'static str,
    device: Option<String>,
    issued: Issued,
    tokens: Vec<String>,
    /// Whether anything has happened that may have ended it.
    may_have_ended: bool,
}

struct World {
    rig: Rig,
    core: catgate_core::Edge,
    random: Rng,
    at_limit: AtLimit,
    is_renewing: bool,
    players: Vec<Player>,
    outcomes: BTreeMap<String, u32>,
}

#[test]
fn the_edge_never_serves_more_streams_than_the_limit_and_nobody_is_stopped_without_cause() {
    let renewal = "[renewal]\nby = [\"header\"]\nceiling = 900";
    let setups =
        [(AtLimit::Refuse, ""), (AtLimit::Refuse, renewal), (AtLimit::EndOldest, ""), (AtLimit::EndOldest, renewal)];
    for (seed, (at_limit, policy)) in (1..).zip(setups) {
        let rig = Rig::limited(policy, Limits { cool_down: 200, ..limited(LIMIT as u32, at_limit) });
        let (core, random, is_renewing) = (rig.project.core(), Rng::with_seed(seed), !policy.is_empty());
        let mut world =
            World { rig, core, random, at_limit, is_renewing, players: Vec::new(), outcomes: BTreeMap::new() };
        for step in 0..160 {
            world.act();
            let edge = world.rig.edge();
            for account in ACCOUNTS {
                let playing = world.playing(&edge, account);
                assert!(playing.len() <= LIMIT, "seed {seed}, step {step}: {playing:?}");
            }
        }
        let wanted =
            ["ok", "too_many_streams", "stream_ended", "revoked"].into_iter().chain(is_renewing.then_some("renewed"));
        wanted.for_each(|outcome| assert!(world.outcomes.contains_key(outcome), "seed {seed}: {:?}", world.outcomes));
    }
}

impl World {
    fn act(&mut self) {
        let recent = self.players.len().checked_sub(1 + self.random.usize(..6));
        match (self.random.u8(..10), recent) {
            (0..3, _) => self.rig.wait(self.random.i64(1..140)),
            (3..5, Some(player)) => {
                let was_sure = !self.players[player].may_have_ended
                    && self.players[player].issued.expires_at > self.rig.clock.now();
                let outcome = self.rig.refresh(&self.players[player].issued);
                let code = outcome.as_ref().err().map_or("ok", |error| &error.code).to_owned();
                assert!(!was_sure || ["ok", "too_many_requests"].contains(&code.as_str()), "a refresh got {code}");
                *self.outcomes.entry(code).or_default() += 1;
                outcome.into_iter().for_each(|issued| self.players[player].take(issued));
            }
            (5, Some(player)) => self.start(self.players[player].account, Some(player)),
            (6, Some(player)) => {
                let player = &mut self.players[player];
                self.rig.service.stop_stream(player.account, &player.issued.session).unwrap();
                player.may_have_ended = true;
            }
            _ => {
                let account = ACCOUNTS[self.random.usize(..2)];
                self.start(account, None);
            }
        }
    }

    /// A mint, which may go on with a player's playback session. Half of those who are refused end a rival.
    fn start(&mut self, account: &'static str, resumed: Option<usize>) {
        let device = Some(self.random.u8(..6)).filter(|number| *number < 4).map(|number| format!("device {number}"));
        let mut asked = MintRequest {
            device: device.clone(),
            session: resumed.map(|player| self.players[player].issued.session.clone()),
            lifetime: self.random.choice([None, Some(60), Some(700)]).flatten(),
            edge_renewal: Some(self.random.u8(..4) > 0),
            title: resumed.is_none().then(|| format!("title {}", self.players.len())),
            ..request(account)
        };
        let held = self.rig.service.streams(account).unwrap().streams;
        let mut outcome = self.rig.mint(asked.clone());
        let code = outcome.as_ref().err().map_or("ok", |error| &error.code).to_owned();
        let mut chosen = None;
        if let Some(refusal) = outcome.as_ref().err().filter(|_| code == "too_many_streams").map(body) {
            assert_eq!((held.len(), refusal["streams"].as_array().unwrap().len()), (LIMIT, LIMIT));
            // Without renewals, the service knows just how long each can play.
            let playing = self.playing(&self.rig.edge(), account);
            let is_fair = |it: &_| playing.contains(it);
            let is_lapsing = |until| until <= self.rig.clock.now() + CLOCK_SKEW;
            assert!(self.is_renewing || held.iter().all(|it| is_fair(&it.session) || is_lapsing(it.held_until)));
            if self.random.bool() {
                let rival = &held[self.random.usize(..LIMIT)];
                (asked.end, chosen) = (vec![rival.code.clone()], Some(rival.session.clone()));
                outcome = self.rig.mint(asked);
                assert!(outcome.as_ref().err().is_none_or(|error| error.code == "too_many_requests"));
            }
        }
        *self.outcomes.entry(code).or_default() += 1;
        let Ok(issued) = outcome else { return };

        let device = device.or_else(|| self.players[resumed?].device.clone());
        if self.at_limit == AtLimit::EndOldest && held.len() == LIMIT {
            chosen = chosen.or(Some(held[0].session.clone()));
        }
        for other in self.players.iter_mut().filter(|it| it.account == account && it.issued.session != issued.session) {
            other.may_have_ended |=
                device.is_some() && other.device == device || chosen.as_ref() == Some(&other.issued.session);
        }
        match resumed.map(|player| &mut self.players[player]) {
            Some(player) => {
                (player.device, player.may_have_ended) = (device, false);
                player.take(issued);
            }
            None => self.players.push(Player {
                account,
                device,
                tokens: vec![issued.token.clone()],
                issued,
                may_have_ended: false,
            }),
        }
    }

    /// The account's playback sessions that the edge serves now.
    fn playing(&mut self, edge: &Native, account: &str) -> BTreeSet<String> {
        let (now, mut playing) = (self.rig.clock.now(), BTreeSet::new());
        let header = self.rig.service.policy().bundle.carriers.header[0].clone();
        for player in self.players.iter_mut().filter(|player| player.account == account) {
            player.tokens.retain_mut(|token| {
                let served = edge.get(&self.core, now, SEGMENT, &[(&header, token)]);
                playing.extend((served.reason() == "ok").then(|| player.issued.session.clone()));
                if let Some(renewed) = served.headers.text(&header) {
                    *self.outcomes.entry("renewed".into()).or_default() += 1;
                    *token = renewed;
                }
                *self.outcomes.entry(served.reason()).or_default() += 1;
                // A revoked token is tried for a good while yet, in case its revocation lapses too soon.
                served.reason() != "expired" && now < player.issued.expires_at + 1500
            });
            let is_owed = !player.may_have_ended && player.issued.expires_at > now;
            assert!(!is_owed || playing.contains(&player.issued.session), "a stream stopped that nobody ended");
        }
        playing
    }
}

impl Player {
    fn take(&mut self, issued: Issued) {
        self.tokens.push(issued.token.clone());
        self.issued = issued;
    }
}
