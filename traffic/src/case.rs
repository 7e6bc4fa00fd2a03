//! The kinds of playback session in the day, and how many of each there are.

use catgate_forensics::review::Kind;

use crate::clock::{MINUTE, SECOND};
use crate::player::Player;
use crate::scene::Scene;
use crate::world::{self, Exit, HOME, Provider};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Truth {
    Innocent,
    Shared,
    /// Others have the token and the edge refuses them. It should be found, and the viewer left alone.
    Leaked,
    Abuse(Kind),
}

#[derive(Debug)]
pub struct Case {
    pub name: &'static str,
    pub truth: Truth,
    /// Of 100,000 playback sessions.
    share: usize,
    pub(crate) play: fn(&mut Scene),
}

const fn case(name: &'static str, truth: Truth, share: usize, play: fn(&mut Scene)) -> Case {
    Case { name, truth, share, play }
}

/// The first takes whatever the others leave.
pub static CASES: &[Case] = &[
    case("One address", Truth::Innocent, 0, |scene| scene.lasting(30 * SECOND..3 * MINUTE).watch_at_home()),
    case("A crowd behind one address", Truth::Innocent, 3000, crowd),
    case("A player filling a deep buffer", Truth::Innocent, 1500, deep_buffer),
    case("A paused player retrying an expired token", Truth::Innocent, 1500, paused),
    case("IPv6 privacy addresses", Truth::Innocent, 1000, privacy_addresses),
    case("A dual-stack home, either family for each request", Truth::Innocent, 3000, Scene::watch_dual_stack),
    case("A dual-stack home, either family for each connection", Truth::Innocent, 1500, family_by_connection),
    case("A dual-stack home, skipping about in the title", Truth::Innocent, 500, skipping),
    case("Failing IPv6, retried over IPv4", Truth::Innocent, 500, failing_ipv6),
    case("A phone casting to a television", Truth::Innocent, 500, casting),
    case("A phone between Wi-Fi and mobile data", Truth::Innocent, 3000, |scene| phone(scene, MINUTE..10 * MINUTE)),
    case("A phone at the edge of its Wi-Fi", Truth::Innocent, 500, |scene| phone(scene, 15 * SECOND..90 * SECOND)),
    case("A phone leaving home with a token bound to it", Truth::Innocent, 500, leaving_home),
    case("A carrier's NAT pool, a new address for each request", Truth::Innocent, 2000, nat_pool),
    case("A privacy relay", Truth::Innocent, 1500, relay),
    case("A roaming phone between hotel Wi-Fi and mobile data", Truth::Innocent, 50, roaming),
    case("A router that balances two providers", Truth::Innocent, 50, two_lines),
    case("One thief", Truth::Shared, 300, |scene| thieves(scene, 1).watch_at_home()),
    case("One thief, and a dual-stack home", Truth::Shared, 100, |scene| thieves(scene, 1).watch_dual_stack()),
    case("One thief with the viewer's provider", Truth::Shared, 100, neighbour),
    case("One thief, for two minutes across a window's edge", Truth::Shared, 100, brief),
    case("Two to eight thieves", Truth::Shared, 200, several),
    case("Two to eight thieves, all on IPv6", Truth::Shared, 100, several_on_ipv6),
    case("One to three thieves of a token with no `sub`", Truth::Shared, 100, no_sub),
    case("A thief whom the edge refuses", Truth::Leaked, 100, refused_thief),
    case("An expired token replayed", Truth::Abuse(Kind::ExpiredReuse), 50, replay),
    case("A title downloaded at full speed", Truth::Abuse(Kind::RequestRate), 50, download),
    case("A jump to another country", Truth::Abuse(Kind::CountryChange), 50, jump),
    case("A burst of forged tokens", Truth::Abuse(Kind::ForgedTokens), 50, forger),
    case("A VPN", Truth::Abuse(Kind::VpnUse), 50, vpn),
];

/// A case for each playback session, with at least one of each if there is room.
pub fn dealt(sessions: usize) -> Vec<&'static Case> {
    let others = CASES.iter().flat_map(|case| std::iter::repeat_n(case, (case.share * sessions).div_ceil(100_000)));
    others.chain(std::iter::repeat(&CASES[0])).take(sessions).collect()
}

fn crowd(scene: &mut Scene) {
    let mut campus = fastrand::Rng::with_seed(scene.random.u64(..3));
    let exit = Provider::fixed(&mut campus, HOME).line(&mut campus).v4;
    scene.lasting(MINUTE..10 * MINUTE).watch(|_, hit| hit.exit = exit);
}

fn deep_buffer(scene: &mut Scene) {
    scene.on_demand().player.buffer = scene.random.i64(2 * MINUTE..6 * MINUTE);
    scene.lasting(MINUTE..8 * MINUTE).watch_dual_stack();
}

fn paused(scene: &mut Scene) {
    scene.lasting(MINUTE..5 * MINUTE).watch_at_home();
    let wakes = scene.end + scene.random.i64(5 * MINUTE..30 * MINUTE);
    for track in 0..scene.random.i64(1..=3) {
        let tries = scene.random.u32(1..=4);
        scene.knock(scene.home.usual, "expired", (0..tries).map(|attempt| wakes + track + (SECOND << attempt)));
    }
}

fn privacy_addresses(scene: &mut Scene) {
    let addresses = [(); 3].map(|()| scene.home.v6.near(&mut scene.random, 64));
    scene.watch(|random, hit| hit.exit = addresses[random.usize(..3)]);
}

/// Audio and video each reconnect every few minutes.
fn family_by_connection(scene: &mut Scene) {
    let (home, lasts) = (scene.home, scene.random.i64(MINUTE..5 * MINUTE));
    let mut connections = [(0, home.v6); 2];
    scene.watch(|random, hit| {
        let (closes, exit) = &mut connections[hit.file.connection()];
        if hit.ms >= *closes {
            (*closes, *exit) = (hit.ms + lasts, if random.bool() { home.v6 } else { home.v4 });
        }
        hit.exit = *exit;
    });
}

fn skipping(scene: &mut Scene) {
    scene.on_demand().player.seeks = scene.random.u32(50..500);
    scene.lasting(30 * SECOND..3 * MINUTE).watch_dual_stack();
}

fn failing_ipv6(scene: &mut Scene) {
    scene.player.retries = scene.random.u32(50..500);
    let home = scene.home;
    scene.watch(|_, hit| hit.exit = if hit.is_retry { home.v4 } else { home.v6 });
}

/// The phone plays on for up to a minute.
fn casting(scene: &mut Scene) {
    let (home, end, casts) = (scene.home, scene.end, scene.start + scene.random.i64(MINUTE..3 * MINUTE));
    let mut television = scene.player.clone();
    television.offset += if scene.title.is_live { 0 } else { casts - scene.start };
    scene.play(&television, casts..end, |_, hit| hit.exit = home.v4);
    scene.end = casts + scene.random.i64(0..MINUTE);
    scene.watch(|_, hit| hit.exit = home.v6);
}

fn phone(scene: &mut Scene, stay: std::ops::Range<i64>) {
    let mobile = scene.line(|random| Provider::carrier(random, HOME)).usual;
    scene.watch_on_the_move(mobile, stay);
}

fn leaving_home(scene: &mut Scene) {
    scene.lasting(MINUTE..5 * MINUTE).watch_at_home();
    let mobile = scene.line(|random| Provider::carrier(random, HOME)).usual;
    let (leaves, tries) = (scene.end - scene.random.i64(0..30 * SECOND), scene.random.i64(2..12));
    scene.knock(mobile, "ip", (0..tries).map(|attempt| leaves + attempt * 3 * SECOND));
}

/// From a /24 to a /12, on a link that loses up to a tenth of its requests.
fn nat_pool(scene: &mut Scene) {
    let (pool, bits) = (scene.line(|random| Provider::carrier(random, HOME)).v4, scene.random.u32(8..=20));
    scene.player.retries = scene.random.u32(..100);
    scene.watch(|random, hit| hit.exit = pool.near(random, bits));
}

/// Each connection gets a new address every minute or few, and the relay changes its operator now and then.
fn relay(scene: &mut Scene) {
    let (start, lasts, is_v6) = (scene.start, scene.random.i64(MINUTE..5 * MINUTE), scene.random.bool());
    let mut line = scene.line(Provider::relay);
    let mut next_exits = |scene: &mut Scene| {
        if scene.random.u8(..4) == 0 {
            line = scene.line(Provider::relay);
        }
        [(); 2].map(|()| if is_v6 { line.v6.near(&mut scene.random, 92) } else { line.v4.near(&mut scene.random, 16) })
    };
    let exits: Vec<_> = (0..(scene.end - start) / lasts + 3).map(|_| next_exits(scene)).collect();
    let lag = scene.random.i64(0..30 * SECOND);
    scene.watch(|_, hit| {
        let connection = hit.file.connection();
        hit.exit = exits[((hit.ms - start + lag * connection as i64) / lasts) as usize][connection];
    });
}

/// Mobile data goes through the carrier at home.
fn roaming(scene: &mut Scene) {
    let country = world::abroad(&mut scene.random);
    scene.home = scene.line(|random| Provider::fixed(random, country));
    phone(scene, MINUTE..10 * MINUTE);
}

fn two_lines(scene: &mut Scene) {
    let exits = [scene.home.v4, scene.line(|random| Provider::fixed(random, HOME)).v4];
    let by_connection = scene.random.bool();
    scene.watch(|random, hit| hit.exit = exits[if by_connection { hit.file.connection() } else { random.usize(..2) }]);
}

fn thieves(scene: &mut Scene, count: usize) -> &mut Scene {
    let thieves: Vec<_> = (0..count).map(|_| scene.line(Provider::any).usual).collect();
    scene.share_with(thieves)
}

fn neighbour(scene: &mut Scene) {
    let thief = scene.home.provider.line(&mut scene.random).usual;
    scene.share_with([thief]).watch_at_home();
}

fn brief(scene: &mut Scene) {
    let (thief, edge) = (scene.line(Provider::any).usual, (scene.start / (5 * MINUTE) + 2) * 5 * MINUTE);
    scene.steal(thief, edge - MINUTE..edge + MINUTE);
    scene.lasting(12 * MINUTE..20 * MINUTE).watch_at_home();
}

fn several(scene: &mut Scene) {
    let count = scene.random.usize(2..=8);
    thieves(scene, count).watch_at_home();
}

fn several_on_ipv6(scene: &mut Scene) {
    let thieves: Vec<Exit> = (0..scene.random.usize(2..=8)).map(|_| scene.line(Provider::any).v6).collect();
    scene.share_with(thieves).watch_at_home();
}

fn no_sub(scene: &mut Scene) {
    (scene.has_sub, scene.is_refreshed) = (false, false);
    let count = scene.random.usize(1..=3);
    thieves(scene, count).watch_at_home();
}

/// The token is bound to the viewer's address.
fn refused_thief(scene: &mut Scene) {
    let (thief, begins) = (scene.line(Provider::any).usual, scene.start + scene.random.i64(0..MINUTE));
    let (tries, every) = (scene.random.i64(10..60), scene.random.i64(3 * SECOND..20 * SECOND));
    scene.knock(thief, "ip", (0..tries).map(|attempt| begins + attempt * every));
    scene.watch_at_home();
}

fn replay(scene: &mut Scene) {
    scene.lasting(MINUTE..5 * MINUTE).watch_at_home();
    let (exit, begins) = (scene.line(Provider::any).usual, scene.end + 5 * MINUTE);
    let (tries, every) = (scene.random.i64(20..200), scene.random.i64(SECOND..15 * SECOND));
    scene.knock(exit, "expired", (0..tries).map(|attempt| begins + attempt * every));
}

fn download(scene: &mut Scene) {
    let (speed, runtime) = (scene.random.i64(20..100), scene.random.i64(90 * MINUTE..150 * MINUTE));
    scene.on_demand().player = Player { offset: 0, buffer: i64::MAX, slack: 0, speed, retries: 0, seeks: 0 };
    scene.end = scene.start + runtime / speed;
    scene.watch_at_home();
}

fn jump(scene: &mut Scene) {
    let (country, jumps) = (world::abroad(&mut scene.random), scene.start + scene.random.i64(MINUTE..3 * MINUTE));
    let there = scene.line(|random| Provider::fixed(random, country)).usual;
    scene.has_look_ups = true;
    scene.watch(|_, hit| hit.exit = if hit.ms < jumps { hit.exit } else { there });
}

fn forger(scene: &mut Scene) {
    let (exit, start) = (scene.line(Provider::any).v4, scene.start);
    let (tries, every) = (scene.random.i64(30..2000), scene.random.i64(20..5 * SECOND));
    scene.knock(exit, "bad_signature", (0..tries).map(|attempt| start + attempt * every));
}

fn vpn(scene: &mut Scene) {
    let exit = Provider::vpn().line(&mut scene.random).usual;
    scene.has_look_ups = true;
    scene.watch(|_, hit| hit.exit = exit);
}
