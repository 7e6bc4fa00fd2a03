//! The rule, on generated histories: a revocation always takes, covers every token that was good when it was made, and
//! is never lifted by a lost or broken file. It refuses nobody else.

mod world;

use std::collections::BTreeMap;

use catgate_control::revocation::Kind;
use catgate_service::{Issued, MintRequest, RefreshRequest, RevokeRequest};
use catgate_tests::project::TITLE;
use fastrand::Rng;
use serde_json::{Value, json};

use self::world::{CLOCK_SKEW, MAX_LIFETIME, Path, World};

const SEEDS: u64 = 3;
const STEPS: usize = 250;
const KINDS: [Kind; 4] = [Kind::Session, Kind::Token, Kind::Account, Kind::Key];

/// A token and its renewals.
struct Chain {
    /// In the order of `KINDS`. The account is as an operator would give it.
    ids: [String; 4],
    is_the_services: bool,
    iat: Option<i64>,
    /// No renewal lives to this time.
    ends: i64,
    tokens: Vec<String>,
    /// The place of the first revocation that named it.
    doomed_by: Option<usize>,
}

struct History {
    world: World,
    random: Rng,
    chains: Vec<Chain>,
    revoked: Vec<(Kind, String, i64)>,
    steps: Vec<&'static str>,
}

type Tally = BTreeMap<String, usize>;

impl History {
    fn step(&mut self) {
        let (name, step): (_, fn(&mut Self)) = match self.random.u8(..100) {
            0..8 => ("mint", Self::mint),
            8..22 => ("mint outside", Self::mint_outside),
            22..27 => ("refresh", Self::refresh),
            27..45 => ("renew", Self::renew),
            45..59 => ("revoke", Self::revoke),
            59..64 => ("wait", |history| history.world.wait(history.random.i64(1..8))),
            64..71 => ("wait long", |history| history.world.wait(history.random.i64(60..3600))),
            71..77 => ("publish", |history| history.world.publish(history.revoked.len())),
            77..80 => ("build", |history| history.world.build(history.revoked.len())),
            80..87 => ("harm the journal", |history| history.world.harm_journal(&mut history.random)),
            87..90 => ("break a file", |history| history.world.break_a_file(&mut history.random)),
            90..95 => ("repair", |history| history.world.repair()),
            _ => ("restart", |history| history.world.restart(&mut history.random)),
        };
        self.steps.push(name);
        step(self);
    }

    fn add(&mut self, ids: [String; 4], is_the_services: bool, iat: Option<i64>, token: String) {
        let ends = self.world.now() + MAX_LIFETIME * if iat.is_some() { 1 } else { 2 } + CLOCK_SKEW;
        self.chains.push(Chain { ids, is_the_services, iat, ends, tokens: vec![token], doomed_by: None });
    }

    fn add_issued(&mut self, account: String, issued: Issued) {
        let iat = issued.expires_at - issued.expires_in;
        self.add([issued.session, issued.token_id, account, issued.kid], true, Some(iat), issued.token);
    }

    fn mint(&mut self) {
        let account = format!("subscriber-{}", self.random.u8(..4));
        let runtime = self.random.bool().then_some(60);
        let request =
            MintRequest { account: account.clone(), paths: vec![TITLE.into()], runtime, ..Default::default() };
        if let Ok(issued) = self.world.service().mint(&request, None) {
            self.add_issued(account, issued);
        }
    }

    /// By an issuer whose clock is off, and that may not date its tokens.
    fn mint_outside(&mut self) {
        let Some((mut spec, key)) = self.world.outside_issuer() else { return };
        let account = format!("guest-{}", self.random.u8(..4));
        spec.iat = self.world.now() + self.random.i64(-CLOCK_SKEW..=CLOCK_SKEW);
        spec.exp = Some(spec.iat + self.random.choice([300, 2000, MAX_LIFETIME]).unwrap());
        spec.nbf = (self.random.u8(..4) == 0).then_some(spec.iat);
        let iat = self.random.bool().then_some(spec.iat);
        spec.claims = vec![("acct".into(), json!(account))];
        spec.claims.extend(iat.is_none().then(|| ("iat".into(), Value::Null)));
        let ids = [spec.sub.clone().unwrap(), hex::encode(&spec.id), account, key.kid.clone()];
        self.add(ids, false, iat, spec.mint(&key).unwrap());
    }

    /// One of the newest chains, which are the likeliest to be alive.
    fn pick(&mut self) -> Option<usize> {
        self.random.choice(self.chains.len().saturating_sub(6)..self.chains.len())
    }

    fn refresh(&mut self) {
        let Some(chain) = self.pick().map(|place| &self.chains[place]) else { return };
        let request = RefreshRequest { token: chain.tokens[0].clone(), ip: Vec::new() };
        if let Ok(issued) = self.world.service().refresh(&request, None) {
            assert_eq!(chain.doomed_by, None, "the service refreshed a revoked token, after {:?}", self.steps);
            self.add_issued(chain.ids[2].clone(), issued);
        }
    }

    fn renew(&mut self) {
        if let Some(place) = self.pick() {
            self.renew_chain(place);
        }
    }

    /// At the first edge that will, whether or not it has had the news.
    fn renew_chain(&mut self, place: usize) {
        self.world.wait(self.random.i64(0..30));
        let tokens = &mut self.chains[place].tokens;
        let renewed = Path::ALL.into_iter().find_map(|path| self.world.ask(path, tokens.last().unwrap()).1);
        tokens.extend(renewed);
    }

    fn revoke(&mut self) {
        let Some(place) = self.pick() else { return };
        // A withdrawn key takes most tokens with it, and so leaves little else to test.
        let which = if self.random.u8(..20) == 0 { 3 } else { self.random.choice([0, 1, 2, 2]).unwrap() };
        let (kind, chain) = (KINDS[which], &self.chains[place]);
        let id = chain.ids[which].clone();
        if kind == Kind::Key && self.revoked.iter().any(|(_, earlier, _)| *earlier == id) {
            return;
        }
        if chain.is_the_services && self.random.bool() {
            let [session, token_id, account, key] = KINDS.map(|named| (named == kind).then(|| id.clone()));
            self.world.revoke_by_service(&RevokeRequest { session, token_id, account, key, ..Default::default() });
        } else {
            self.world.revoke_by_command(["--session", "--token-id", "--account", "--key"][which], &id);
        }
        for chain in self.chains.iter_mut().filter(|chain| chain.ids[which] == id) {
            chain.doomed_by.get_or_insert(self.revoked.len());
        }
        self.revoked.push((kind, id, self.world.now()));
        // Its holder races the news.
        if self.random.bool() {
            self.renew_chain(place);
        }
    }

    /// Whether no revocation, earlier or later, has any claim on the chain.
    fn is_innocent(&self, chain: &Chain) -> bool {
        let skew = if chain.is_the_services { 0 } else { CLOCK_SKEW };
        let is_spared = |(kind, id, at): &(Kind, String, i64)| {
            !chain.ids.contains(id) || *kind == Kind::Account && chain.iat.is_some_and(|iat| iat > at + skew)
        };
        chain.doomed_by.is_none() && self.revoked.iter().all(is_spared)
    }

    fn check(&mut self, tally: &mut Tally) {
        let alive = self.chains.iter().filter(|chain| chain.ends > self.world.now());
        for chain in self.random.choose_multiple(alive, 5) {
            for path in Path::ALL {
                let (verdict, _) = self.world.ask(path, chain.tokens.last().unwrap());
                let heard = self.world.heard(path).unwrap_or(self.revoked.len());
                let standing = match chain.doomed_by {
                    Some(place) if place < heard => "doomed",
                    _ if self.is_innocent(chain) => "innocent",
                    _ => "unheard of",
                };
                let is_wrong = matches!((standing, verdict.as_str()), ("doomed", "ok") | ("innocent", "revoked"));
                assert!(
                    !is_wrong,
                    "{path:?}: {:?} is {standing}, and got {verdict}, after {:?}",
                    chain.ids, self.steps
                );
                *tally.entry(format!("{path:?}: {standing}, {verdict}")).or_default() += 1;
                if verdict == "revoked" && chain.iat.is_none() && chain.tokens.len() > 1 {
                    *tally.entry("a renewal with no iat, revoked".into()).or_default() += 1;
                }
            }
        }
    }
}

#[test]
fn a_revocation_takes_covers_every_good_token_and_is_never_lifted() {
    let mut tally = Tally::new();
    for seed in 0..SEEDS {
        let (world, random) = (World::new(), Rng::with_seed(seed));
        let mut history = History { world, random, chains: Vec::new(), revoked: Vec::new(), steps: Vec::new() };
        for _ in 0..STEPS {
            history.step();
            history.check(&mut tally);
        }
    }
    println!("{tally:#?}");
    let outcomes = Path::ALL.map(|path| [format!("{path:?}: doomed, revoked"), format!("{path:?}: innocent, ok")]);
    for outcome in outcomes.concat().into_iter().chain(["a renewal with no iat, revoked".into()]) {
        assert!(tally.get(&outcome) > Some(&20), "too few of `{outcome}` to show anything");
    }
}
