use anstream::println;
use catgate_control::keys::{self, Key, KeyRing, KeyUse, Status};
use catgate_control::policy::PolicyFile;
use catgate_control::revocation::{Feed, Kind, Revocations};
use catgate_control::time::{self, DAY};
use catgate_control::{Error, Result};
use catgate_core::config::Algorithm;
use catgate_core::text::{duration, quoted};

use super::key_source::Source;
use super::{ClockArg, PolicyArg, parse_period};
use crate::print;

/// A weekly rotation, and a day's grace.
const OVERDUE: i64 = 8 * DAY;

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Add a new key, and leave the others as they are
    New {
        #[command(flatten)]
        target: Target,
        #[command(flatten)]
        key: NewKey,
    },
    /// Add a new key, and make the older ones stop working after an overlap
    Rotate {
        #[command(flatten)]
        target: Target,
        #[command(flatten)]
        key: NewKey,
        /// How long the older keys work on once the new one is in use
        #[arg(long, value_name = "DURATION", default_value = "24h", value_parser = parse_period)]
        overlap: i64,
    },
    /// Add the keys of a file or a JWKS URL, keeping any private half out of the key set
    Import {
        #[command(flatten)]
        target: Target,
        #[command(flatten)]
        source: Source,
    },
    /// Show each key and its validity window
    List {
        #[command(flatten)]
        target: Target,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
}

#[derive(clap::Args)]
struct Target {
    #[command(flatten)]
    policy: PolicyArg,
    /// The issuer, if the policy has several
    #[arg(long, value_name = "NAME")]
    issuer: Option<String>,
    /// Which keys: an issuer's, or one kind of the edge's own
    #[arg(long = "use", value_enum, default_value = "sig")]
    key_use: Use,
    #[command(flatten)]
    clock: ClockArg,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Use {
    /// An issuer's, for signing tokens
    Sig,
    /// An issuer's, for decrypting its tokens and claims
    Decrypt,
    Watermark,
    Renewal,
    /// A vendor's, for decrypting its watermark patterns
    Enc,
}

impl Target {
    fn open(&self) -> Result<(KeyRing, i64)> {
        self.open_by(PolicyFile::key_ring)
    }

    fn open_by(&self, choose: fn(&PolicyFile, Option<&str>) -> Result<KeyRing>) -> Result<(KeyRing, i64)> {
        let file = PolicyFile::read(&self.policy.path)?;
        let ring = match self.key_use {
            Use::Sig => choose(&file, self.issuer.as_deref()),
            Use::Decrypt => file.key_ring(self.issuer.as_deref()).map(|ring| ring.for_decryption()),
            Use::Watermark => file.edge_key_ring(KeyUse::Watermark),
            Use::Renewal => file.edge_key_ring(KeyUse::Renewal),
            Use::Enc => file.edge_key_ring(KeyUse::Pattern),
        };
        Ok((ring?, self.clock.now()))
    }
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Alg {
    Es256,
    /// A shared secret, with which the edge could also mint
    Hs256,
}

#[derive(clap::Args)]
struct NewKey {
    /// The key's id [default: named after this week]
    #[arg(long)]
    kid: Option<String>,
    /// The algorithm of an issuer's key [default: that of its newest key, or es256]
    #[arg(long, value_enum, ignore_case = true)]
    alg: Option<Alg>,
    /// Start signing with it only after this long, so that every edge has it first
    #[arg(long, value_name = "DURATION", default_value = "0s", value_parser = parse_period)]
    start_in: i64,
    /// Make it stop working this long after it starts, even if nobody rotates
    #[arg(long, value_name = "DURATION", value_parser = parse_period)]
    valid_for: Option<i64>,
}

impl NewKey {
    fn generate(&self, target: &Target, ring: &KeyRing, now: i64) -> Result<Key> {
        let algorithm = match self.alg {
            _ if ring.key_use != KeyUse::Signing => Algorithm::Hs256,
            Some(Alg::Es256) => Algorithm::Es256,
            Some(Alg::Hs256) => Algorithm::Hs256,
            None => ring
                .list(now)
                .ok()
                .and_then(|mut keys| keys.pop())
                .map_or(Algorithm::Es256, |(key, _)| key.material.algorithm()),
        };
        let nbf = now + self.start_in;
        let key = Key::generate(&self.kid(target, ring, now)?, algorithm)?;
        Ok(Key { nbf: Some(nbf), exp: self.valid_for.map(|seconds| nbf + seconds), ..key })
    }

    /// Never that of a withdrawn key, since the edge would refuse each of its tokens. Empty leaves it to the ring.
    fn kid(&self, target: &Target, ring: &KeyRing, now: i64) -> Result<String> {
        if !matches!(ring.key_use, KeyUse::Signing | KeyUse::Decryption) {
            return Ok(self.kid.clone().unwrap_or_default());
        }
        let revocations = Revocations::read(&Feed::load(&target.policy.path)?);
        let is_withdrawn = |kid: &str| revocations.of(Kind::Key, kid, now).next().is_some();
        let listed = ring.kids().unwrap_or_default();
        let usual = ring.weekly_name(now, |kid| listed.iter().any(|listed| listed == kid));
        match &self.kid {
            Some(kid) if is_withdrawn(kid) => {
                Err(Error::new(format!("key {} is revoked", quoted(kid))).help("choose another id with --kid"))
            }
            Some(kid) => Ok(kid.clone()),
            None if !is_withdrawn(&usual) => Ok(String::new()),
            None => Ok(ring.weekly_name(now, |kid| is_withdrawn(kid) || listed.iter().any(|listed| listed == kid))),
        }
    }
}

impl Args {
    pub fn run(self) -> Result<()> {
        match self.action {
            Action::New { target, key } => {
                let (ring, now) = target.open()?;
                add(&ring, vec![key.generate(&target, &ring, now)?], now)
            }
            Action::Import { target, source } => {
                // With several issuers it must be named, or another format's key could come to sign CATs.
                let (ring, now) = target.open_by(PolicyFile::any_key_ring)?;
                add(&ring, source.keys(&target.policy.path, &ring, now)?, now)
            }
            Action::Rotate { target, key, overlap } => {
                let (ring, now) = target.open()?;
                let rotation = ring.rotate(key.generate(&target, &ring, now)?, overlap, now)?;
                println!("{} is in use from {}", rotation.kid, time::show(now + key.start_in));
                rotation.retiring.iter().for_each(|(kid, exp)| println!("{kid} stops working at {}", time::show(*exp)));
                rotation.removed.iter().for_each(|kid| println!("{kid} can no longer be used, and left the key set"));
                Ok(())
            }
            Action::List { target, json } => {
                let (ring, now) = target.open().or_else(|_| target.open_by(PolicyFile::any_key_ring))?;
                list(&ring, now, json)
            }
        }
    }
}

fn add(ring: &KeyRing, keys: Vec<Key>, now: i64) -> Result<()> {
    let has_secret = keys.iter().any(|key| key.material.algorithm() == Algorithm::Hs256);
    ring.add(keys, now)?.iter().for_each(|kid| println!("Added {kid} to {}", ring.place().display()));
    if has_secret && ring.shared.is_none() {
        print::warning(&format!("{} holds a secret: keep it out of git", ring.key_set.display()));
    }
    Ok(())
}

fn algorithm_of(ring: &KeyRing, key: &Key) -> String {
    let cipher = match &key.material {
        keys::Material::Shared(secret) if ring.key_use == KeyUse::Decryption => catgate_core::token::cipher_for(secret),
        keys::Material::Shared(_) if ring.key_use.takes_any_secret() => Some("secret"),
        _ => None,
    };
    cipher.map_or_else(|| key.material.algorithm().to_string(), String::from)
}

fn list(ring: &KeyRing, now: i64, json: bool) -> Result<()> {
    let keys = ring.list(now)?;
    let can_sign = |key| ring.key_use != KeyUse::Decryption && ring.can_sign(key);
    if json {
        let keys = keys.iter().map(|(key, status)| {
            let alg = algorithm_of(ring, key);
            serde_json::json!({
                "kid": key.kid, "alg": alg, "status": status.to_string(), "nbf": key.nbf, "exp": key.exp, "can_sign": can_sign(key),
            })
        });
        println!("{:#}", keys.collect::<serde_json::Value>());
        return Ok(());
    }
    let width = keys.iter().map(|(key, _)| key.kid.len()).max().unwrap_or(3);
    let alg_width = keys.iter().map(|(key, _)| algorithm_of(ring, key).len()).max().unwrap_or(5);
    println!("{:width$}  {:alg_width$}  STATUS    {:20}  {:20}  CAN SIGN", "KID", "ALG", "FROM", "UNTIL");
    for (key, status) in &keys {
        let [from, until] = [key.nbf, key.exp].map(|time| time.map_or("-".into(), time::show));
        let can_sign = if can_sign(key) { "yes" } else { "no" };
        println!(
            "{:width$}  {}  {status:8}  {from:20}  {until:20}  {can_sign}",
            key.kid.escape_debug().to_string(),
            algorithm_of(ring, key)
        );
    }
    if ring.key_use != KeyUse::Signing {
        return Ok(());
    }
    match keys.iter().find(|(_, status)| *status == Status::Current).map(|(key, _)| key.nbf.map(|nbf| now - nbf)) {
        None => print::warning("no key is in force, so every token is refused"),
        Some(Some(age)) if age > OVERDUE => print::warning(&format!(
            "the current key is {} old: run `catgate keys rotate`",
            duration(age.unsigned_abs())
        )),
        Some(_) => {}
    }
    Ok(())
}
