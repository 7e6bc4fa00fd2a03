//! Weeks of rotation on a simulated clock. Viewers never stop, bundles reach the edge late, and the real core judges.

use std::collections::{BTreeMap, VecDeque};
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::time::Duration;

use catgate_control::init;
use catgate_control::keys::Key;
use catgate_control::mint::TokenSpec;
use catgate_control::policy::{Policy, Sources};
use catgate_control::time::{DAY, HOUR};
use catgate_core::Edge;
use catgate_core::token::Encoding;
use catgate_service::{Clock, Issued, MintRequest, RefreshRequest, Service, Settings};
use catgate_tests::native::{Native, Served};
use catgate_tests::project::{MASTER, TITLE};

use super::{START, request};

/// Just inside a token's five minutes.
const STEP: i64 = 290;
/// The steps between two looks at everything but the five-minute viewer.
const STRIDE: i64 = 12;
/// Both are longer than the overlap.
const RENEWAL_CEILING: i64 = 30 * HOUR;
const LONG_TOKEN: i64 = 40 * HOUR;

#[derive(Debug, Default)]
struct Tally {
    served: u32,
    valid_refused: u32,
    retired_refused: u32,
    retired_accepted: u32,
    keys: usize,
}

/// An edge that gets each version of the bundle in turn, some time after it was made.
struct LateEdge {
    policy: PathBuf,
    sources: Sources,
    delay: RangeInclusive<i64>,
    random: fastrand::Rng,
    on_the_way: VecDeque<(i64, Policy)>,
    core: Edge,
}

impl LateEdge {
    fn new(policy: &Path, delay: RangeInclusive<i64>) -> Self {
        let (core, random) = (Self::load(&Policy::load(policy).unwrap()), fastrand::Rng::with_seed(8));
        let mut sources = Sources::default();
        Policy::load_noting(policy, &mut sources).unwrap();
        Self { policy: policy.into(), sources, delay, random, on_the_way: VecDeque::new(), core }
    }

    fn load(policy: &Policy) -> Edge {
        Edge::load(Some(&policy.bundle_json()), Some(&policy.secrets_json()), |_| None).unwrap()
    }

    fn follow(&mut self, now: i64) {
        if self.sources.have_changed() {
            self.sources = Sources::default();
            let policy = Policy::load_noting(&self.policy, &mut self.sources).unwrap();
            self.on_the_way.push_back((now + self.random.i64(self.delay.clone()), policy));
        }
        while let Some((_, policy)) = self.on_the_way.pop_front_if(|(arrival, _)| *arrival <= now) {
            self.core = Self::load(&policy);
        }
    }

    fn get(&self, token: &str, now: i64) -> Served {
        Native::default().get(&self.core, now, MASTER, &[("CTA-Common-Access-Token", token)])
    }
}

/// What a thief would hold, and when it should stop working. That is worked out from the tokens alone.
struct Stolen {
    key: Key,
    worthless_from: i64,
}

struct World {
    service: Service,
    edge: LateEdge,
    stolen: BTreeMap<String, Stolen>,
    tally: Tally,
}

impl World {
    fn mint(&mut self, request: MintRequest) -> Issued {
        let issued = self.service.mint(&request, None).unwrap();
        self.note(issued)
    }

    fn note(&mut self, issued: Issued) -> Issued {
        let now = self.service.clock().now();
        let stolen = self.stolen.entry(issued.kid.clone()).or_insert_with(|| {
            let key = self.service.policy().key_rings[0].signer(Some(&issued.kid), now).unwrap();
            Stolen { key, worthless_from: 0 }
        });
        // The key may stay current until the next stride.
        stolen.worthless_from = stolen.worthless_from.max(issued.expires_at).max(now + STRIDE * STEP + RENEWAL_CEILING);
        issued
    }

    /// Returns the edge's renewal, if it offers one.
    fn play(&mut self, token: &str) -> Option<String> {
        let served = self.edge.get(token, self.service.clock().now());
        *if served.status == 200 { &mut self.tally.served } else { &mut self.tally.valid_refused } += 1;
        served.headers.text("CTA-Common-Access-Token")
    }

    fn forge(&mut self) {
        let (policy, now) = (self.service.policy(), self.service.clock().now());
        let spec = TokenSpec::new(&policy.bundle.issuers[0], &policy.bundle.cdn_id, Encoding::Cwt, now).unwrap();
        let spec = TokenSpec { paths: vec![TITLE.into()], ..spec };
        // Hourly in its first two days, when a late edge could still take it, and then daily.
        let is_due = |age: i64| age >= 0 && (age < 2 * DAY || age % DAY < STRIDE * STEP);
        for stolen in self.stolen.values().filter(|stolen| is_due(now - stolen.worthless_from)) {
            match self.edge.get(&spec.mint(&stolen.key).unwrap(), now).reason().as_str() {
                "ok" => self.tally.retired_accepted += 1,
                reason => {
                    assert_eq!(reason, "unknown_key");
                    self.tally.retired_refused += 1;
                }
            }
        }
    }
}

/// The five-minute viewer makes most of the work, so a run that only has to show a fault goes without.
fn simulate(days: i64, delay: RangeInclusive<i64>, with_short_tokens: bool) -> Tally {
    // In memory where that is possible, since every refresh is synced.
    let folder = tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap();
    let path = init::Project::default().create(folder.path(), START).unwrap();
    let renewal = format!("[renewal]\nby = ['header']\nlifetime = 7200\nwindow = 7000\nceiling = {RENEWAL_CEILING}");
    std::fs::write(&path, std::fs::read_to_string(&path).unwrap() + &renewal).unwrap();
    let (edge, clock) = (LateEdge::new(&path, delay), Clock::manual(START));
    let service = Service::open(&path, Settings { clock: clock.clone(), ..Settings::default() }).unwrap();
    let mut world = World { service, edge, stolen: BTreeMap::new(), tally: Tally::default() };

    let mut short = world.mint(request("short"));
    // Each with when it ends. Several are under way at a time, so that some start just before each rotation.
    let (mut programmes, mut renewing) = (Vec::<(String, i64)>::new(), Vec::<(String, i64)>::new());
    for step in 0..days * DAY / STEP {
        let (now, is_stride) = (clock.now(), step % STRIDE == 0);
        if is_stride {
            world.service.maintain();
        }
        world.edge.follow(now);
        if with_short_tokens {
            let refreshed = world.service.refresh(&RefreshRequest { token: short.token, ip: Vec::new() }, None);
            short = world.note(refreshed.unwrap());
            world.play(&short.token);
        }
        if is_stride {
            let issued = world.mint(request("renewing"));
            let first_renewal = world.play(&issued.token);
            if step % (5 * STRIDE) == 0 {
                renewing.extend(first_renewal.map(|token| (token, now + RENEWAL_CEILING)));
            }
            if step % (13 * STRIDE) == 0 {
                let issued =
                    world.mint(MintRequest { runtime: Some((LONG_TOKEN - 2 * HOUR) as u32), ..request("long") });
                programmes.push((issued.token, now + LONG_TOKEN));
            }
            [&mut programmes, &mut renewing].into_iter().for_each(|viewers| viewers.retain(|(_, end)| now < *end));
            programmes.iter().for_each(|(token, _)| drop(world.play(token)));
            for (token, _) in &mut renewing {
                *token = world.play(token).unwrap_or(token.clone());
            }
            world.forge();
        }
        clock.advance(Duration::from_secs(STEP as u64));
    }
    Tally { keys: world.stolen.len(), ..world.tally }
}

#[test]
fn for_eight_weeks_no_valid_request_is_refused_and_no_retired_key_is_accepted() {
    let tally = simulate(8 * 7 + 3, 10 * 60..=HOUR, true);
    println!("{tally:?}");
    assert_eq!((tally.valid_refused, tally.retired_accepted, tally.keys), (0, 0, 9));
    assert!(tally.served > 25_000 && tally.retired_refused > 400, "{tally:?}");
}

#[test]
fn the_simulation_sees_both_faults_when_publishing_is_too_late() {
    let tally = simulate(10, 8 * DAY..=8 * DAY, false);
    assert!(tally.valid_refused > 0 && tally.retired_accepted > 0, "{tally:?}");
}
