//! One playback session, and the ways in which people, innocent or not, use one.

use std::ops::Range;

use fastrand::Rng;

use crate::clock::{MINUTE, SECOND};
use crate::player::{File, Player, Title};
use crate::world::{Exit, HOME, Line, Provider};

const MOST_IN_FLIGHT: usize = 6;

pub struct Scene {
    pub random: Rng,
    pub start: i64,
    pub end: i64,
    pub title: Title,
    pub home: Line,
    /// The viewer's own.
    pub player: Player,
    pub has_sub: bool,
    /// With none, it has an account to itself.
    pub account: Option<String>,
    /// Whether the token's id changes every few minutes. A renewed or programme-length token keeps its id.
    pub is_refreshed: bool,
    pub has_look_ups: bool,
    pub hits: Vec<Hit>,
}

/// One request, as the edge saw it.
#[derive(Clone, Copy, Debug)]
pub struct Hit {
    pub ms: i64,
    pub file: File,
    pub is_retry: bool,
    pub exit: Exit,
    pub reason: &'static str,
    pub token_lag: i64,
}

impl Scene {
    pub fn new(mut random: Rng, start: i64) -> Self {
        let title = Title::any(&mut random);
        Self {
            start,
            end: start + random.i64(4 * MINUTE..20 * MINUTE),
            home: Provider::fixed(&mut random, HOME).line(&mut random),
            player: Player::any(&mut random, &title),
            title,
            has_sub: true,
            account: None,
            is_refreshed: random.bool(),
            has_look_ups: random.bool(),
            hits: Vec::new(),
            random,
        }
    }

    pub fn lasting(&mut self, length: Range<i64>) -> &mut Self {
        self.end = self.start + self.random.i64(length);
        self
    }

    pub fn on_demand(&mut self) -> &mut Self {
        while self.title.is_live {
            self.title = Title::any(&mut self.random);
        }
        self.player = Player::any(&mut self.random, &self.title);
        self
    }

    pub fn line(&mut self, provider: impl FnOnce(&mut Rng) -> Provider) -> Line {
        provider(&mut self.random).line(&mut self.random)
    }

    /// The viewer watches from start to end. `route` may move each request away from home.
    pub fn watch(&mut self, route: impl FnMut(&mut Rng, &mut Hit)) {
        self.play(&self.player.clone(), self.start..self.end, route);
    }

    pub fn watch_at_home(&mut self) {
        self.watch(|_, _| {});
    }

    /// Each request takes either family, at odds that differ from home to home.
    pub fn watch_dual_stack(&mut self) {
        let (home, odds) = (self.home, self.random.u8(1..10));
        self.watch(|random, hit| hit.exit = if random.u8(..10) < odds { home.v6 } else { home.v4 });
    }

    /// A phone goes to and fro between home and `away`. Audio may stay on the network that it has left for up to
    /// half a minute, what was in flight is asked for again, and some apps reload the title.
    pub fn watch_on_the_move(&mut self, away: Exit, stay: Range<i64>) {
        let (mut moves, mut at) = (Vec::new(), self.start + self.random.i64(10 * SECOND..3 * MINUTE));
        while at < self.end {
            let lingers = if self.random.u8(..3) == 0 { 30 * SECOND } else { 2 * SECOND };
            moves.push([at, at + self.random.i64(0..lingers)]);
            at += self.random.i64(stay.clone());
        }
        let exits = [self.home.usual, away];
        self.watch(|_, hit| {
            hit.exit = exits[moves.iter().filter(|at| at[hit.file.connection()] <= hit.ms).count() % 2]
        });
        for (index, [at, _]) in moves.iter().enumerate() {
            let recent = self.hits.iter().rev().filter(|hit| !hit.is_retry && (at - 4 * SECOND..*at).contains(&hit.ms));
            let again = |hit: &Hit| Hit { ms: hit.ms + 4 * SECOND, exit: exits[1 - index % 2], is_retry: true, ..*hit };
            let mut again: Vec<_> = recent.take(MOST_IN_FLIGHT).map(again).collect();
            if self.random.u8(..5) == 0 {
                again.push(Hit { ms: *at, file: File::Master, exit: exits[1 - index % 2], ..self.hits[0] });
            }
            self.hits.extend(again);
        }
    }

    /// Someone else plays the viewer's token.
    pub fn steal(&mut self, exit: Exit, during: Range<i64>) {
        let (mut thief, token_lag) = (Player::any(&mut self.random, &self.title), self.random.i64(0..30 * SECOND));
        // A third of thieves are friends, who watch along.
        if self.random.u8(..3) == 0 && !self.title.is_live {
            thief.offset = self.player.offset + during.start - self.start;
        }
        self.play(&thief, during, |_, hit| (hit.exit, hit.token_lag) = (exit, token_lag));
    }

    /// Thieves join within a few minutes of the start, and each stays for 3 to 45 minutes.
    pub fn share_with(&mut self, thieves: impl IntoIterator<Item = Exit>) -> &mut Self {
        for exit in thieves {
            let joins = self.start + self.random.i64(0..5 * MINUTE);
            let leaves = joins + self.random.i64(3 * MINUTE..45 * MINUTE);
            self.steal(exit, joins..leaves);
            self.end = self.end.max(leaves);
        }
        self
    }

    /// The same request again and again, refused each time.
    pub fn knock(&mut self, exit: Exit, reason: &'static str, times: impl IntoIterator<Item = i64>) {
        let file = File::Segment { track: 1, number: self.random.i64(0..500) };
        self.hits.extend(times.into_iter().map(|ms| Hit { ms, file, is_retry: true, exit, reason, token_lag: 0 }));
    }

    pub fn play(&mut self, player: &Player, during: Range<i64>, mut route: impl FnMut(&mut Rng, &mut Hit)) {
        for (ms, file, is_retry) in player.play(&mut self.random, &self.title, during) {
            let mut hit = Hit { ms, file, is_retry, exit: self.home.usual, reason: "ok", token_lag: 0 };
            route(&mut self.random, &mut hit);
            self.hits.push(hit);
        }
    }
}
