//! Made-up evenings of whole accounts, honest and shared. Each viewer has a playback session of their own.

use std::ops::Range;

use catgate_forensics::logs::Record;
use fastrand::Rng;

use crate::clock::{DAY, MIDNIGHT, MINUTE, SECOND};
use crate::day::log;
use crate::scene::Scene;
use crate::world::{self, HOME, Line, Provider};

/// The same seed and size always give the same evenings.
#[derive(Clone, Copy, Debug)]
pub struct Households {
    pub seed: u64,
    /// Of each kind.
    pub accounts: usize,
}

#[derive(Debug)]
pub struct Household {
    pub name: &'static str,
    pub is_shared: bool,
    play: fn(&mut Evening),
}

const fn household(name: &'static str, is_shared: bool, play: fn(&mut Evening)) -> Household {
    Household { name, is_shared, play }
}

pub static HOUSEHOLDS: &[Household] = &[
    household("Two to six screens in a dual-stack home", false, |evening| evening.at_home(2..7)),
    household("A home, and one or two phones on mobile data", false, out_and_about),
    household("A home, a student away and a phone", false, student),
    household("A home, and a traveller abroad", false, traveller),
    household("A home, a traveller and a VPN", false, traveller_and_vpn),
    household("One traveller, in three countries in turn", false, journey),
    household("Three to five devices behind a privacy relay", false, relays),
    household("Two viewers who keep changing channel", false, zapping),
    household("A home, and three or four phones on mobile data", false, |evening| evening.phones(3..5)),
    household("Two or three homes in one country", true, |evening| evening.homes(2..4, |_| HOME)),
    household("Four or five homes in one country", true, |evening| evening.homes(4..6, |_| HOME)),
    household("Three homes in three countries", true, three_countries),
    household("Sold to 8 to 15 strangers", true, |evening| evening.homes(8..16, |random| random.usize(..3))),
    household("8 to 15 streams from one server", true, restreamer),
];

struct Evening {
    random: Rng,
    start: i64,
    home: Line,
    scenes: Vec<Scene>,
}

impl Households {
    /// Gives `visit` each playback session's records, and returns each account's `acct` with what it really was.
    pub fn play(self, mut visit: impl FnMut(&Record)) -> Vec<(String, &'static Household)> {
        let mut random = Rng::with_seed(self.seed);
        let play_one = |household: &'static Household| {
            let (account, has_look_ups) = (format!("acct_{:016x}", random.u64(..)), random.bool());
            let (start, home) = (MIDNIGHT + random.i64(0..DAY), Provider::fixed(&mut random, HOME));
            let mut evening =
                Evening { home: home.line(&mut random), random: random.fork(), start, scenes: Vec::new() };
            (household.play)(&mut evening);
            for mut scene in evening.scenes {
                (scene.account, scene.has_look_ups) = (Some(account.clone()), has_look_ups);
                log(&mut scene, &mut visit);
            }
            (account, household)
        };
        HOUSEHOLDS.iter().flat_map(|household| std::iter::repeat_n(household, self.accounts)).map(play_one).collect()
    }
}

impl Evening {
    fn line(&mut self, provider: impl FnOnce(&mut Rng) -> Provider) -> Line {
        provider(&mut self.random).line(&mut self.random)
    }

    /// A viewer who joins in the first ten minutes, and watches for 20 to 40.
    fn viewer(&mut self, line: Line) {
        let joins = self.start + self.random.i64(0..10 * MINUTE);
        self.stream(line, joins, 20 * MINUTE..40 * MINUTE);
    }

    /// Returns when it ends. A third of devices use both of their line's families.
    fn stream(&mut self, line: Line, start: i64, length: Range<i64>) -> i64 {
        let mut scene = Scene::new(self.random.fork(), start);
        scene.lasting(length).home = line;
        if self.random.u8(..3) == 0 {
            scene.watch_dual_stack()
        } else {
            scene.watch_at_home()
        }
        let end = scene.end;
        self.scenes.push(scene);
        end
    }

    fn at_home(&mut self, screens: Range<usize>) {
        for _ in 0..self.random.usize(screens) {
            let usual = if self.random.bool() { self.home.v6 } else { self.home.v4 };
            self.viewer(Line { usual, ..self.home });
        }
    }

    fn phones(&mut self, phones: Range<usize>) {
        self.at_home(1..3);
        for _ in 0..self.random.usize(phones) {
            let line = self.line(|random| Provider::carrier(random, HOME));
            self.viewer(line);
        }
    }

    fn homes(&mut self, homes: Range<usize>, mut country: impl FnMut(&mut Rng) -> usize) {
        for _ in 0..self.random.usize(homes) {
            let country = country(&mut self.random);
            let line = self.line(|random| Provider::fixed(random, country));
            self.viewer(line);
        }
    }
}

fn out_and_about(evening: &mut Evening) {
    evening.phones(1..3);
}

fn student(evening: &mut Evening) {
    evening.phones(1..2);
    evening.homes(1..2, |_| HOME);
}

fn traveller(evening: &mut Evening) {
    evening.at_home(1..4);
    evening.homes(1..2, world::abroad);
}

fn traveller_and_vpn(evening: &mut Evening) {
    traveller(evening);
    let mut line = evening.line(|_| Provider::vpn());
    for exit in [&mut line.v4, &mut line.v6, &mut line.usual] {
        exit.country = "NL";
    }
    evening.viewer(line);
}

fn journey(evening: &mut Evening) {
    let mut at = evening.start;
    for country in 0..3 {
        let line = evening.line(|random| Provider::carrier(random, country));
        at = evening.stream(line, at, 15 * MINUTE..30 * MINUTE);
    }
}

fn relays(evening: &mut Evening) {
    for _ in 0..evening.random.usize(3..6) {
        let line = evening.line(Provider::relay);
        evening.viewer(line);
    }
}

/// Each channel is a playback session, and the last one's requests go on for a moment.
fn zapping(evening: &mut Evening) {
    for line in [evening.home, evening.line(|random| Provider::carrier(random, HOME))] {
        let mut at = evening.start;
        while at < evening.start + 25 * MINUTE {
            at = evening.stream(line, at, 5 * SECOND..40 * SECOND) - 2 * SECOND;
        }
    }
}

fn three_countries(evening: &mut Evening) {
    let mut countries = 0..;
    evening.homes(3..4, |_| countries.next().unwrap_or(HOME));
}

fn restreamer(evening: &mut Evening) {
    evening.home.v6 = evening.home.v4;
    evening.at_home(8..16);
}
