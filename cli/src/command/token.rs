use std::io::Read;

use anstream::println;
use catgate_control::mint::{TokenSpec, parse_network};
use catgate_control::{Error, Result, input, inspect, time};
use catgate_core::text::duration;
use catgate_core::token::Encoding;
use ipnet::IpNet;

use super::{ClockArg, PolicyArg};
use crate::print;

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Sign a token with the issuer's current key, and print it
    Mint(Box<Mint>),
    /// Print a token's header and claims as JSON, without verifying it
    Inspect {
        /// The token, or a URL that carries one [default: standard input]
        token: Vec<String>,
        #[command(flatten)]
        clock: ClockArg,
    },
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    Cwt,
    Jws,
}

#[derive(clap::Args)]
struct Mint {
    #[command(flatten)]
    policy: PolicyArg,
    /// A path prefix such as /live/ch-*/, or a regular expression that starts with ^; repeat for several
    #[arg(long = "path", value_name = "PREFIX", required = true)]
    paths: Vec<String>,
    /// The playback session [default: a new one]
    #[arg(long, value_name = "ID")]
    sub: Option<String>,
    /// How long it lives; a negative value makes an expired token
    #[arg(long, value_name = "DURATION", default_value = "5m", value_parser = time::parse_duration, allow_hyphen_values = true)]
    ttl: i64,
    /// When it expires, in place of --ttl
    #[arg(long, value_name = "TIME", value_parser = time::parse_time, conflicts_with = "ttl")]
    exp: Option<i64>,
    /// When it starts to work
    #[arg(long, value_name = "TIME", value_parser = time::parse_time)]
    nbf: Option<i64>,
    /// A network that the viewer must be in; repeat for several
    #[arg(long = "ip", value_name = "CIDR", value_parser = parse_network)]
    networks: Vec<IpNet>,
    /// A User-Agent that the viewer must send, or its sha256:<hex>; repeat for several
    #[arg(long = "ua", value_name = "TEXT")]
    user_agents: Vec<String>,
    /// A method that it is limited to; repeat for several
    #[arg(long = "method", value_name = "METHOD")]
    methods: Vec<String>,
    /// A CDN that it is for; repeat for several [default: this one]
    #[arg(long, value_name = "ID", visible_alias = "aud")]
    cdn: Vec<String>,
    /// Any other claim, by name or label, with a JSON or text value; null leaves a claim out
    #[arg(long = "claim", value_name = "NAME=VALUE", value_parser = parse_claim, allow_hyphen_values = true)]
    claims: Vec<(String, serde_json::Value)>,
    /// The encoding
    #[arg(long, value_enum, default_value = "cwt")]
    format: Format,
    /// The issuer, if the policy has several
    #[arg(long, value_name = "NAME", visible_alias = "iss")]
    issuer: Option<String>,
    /// Sign with this key, in place of the current one
    #[arg(long)]
    kid: Option<String>,
    #[command(flatten)]
    clock: ClockArg,
}

impl Args {
    pub fn run(self) -> Result<()> {
        match self.action {
            Action::Mint(mint) => println!("{}", mint.run()?),
            Action::Inspect { token, clock } => {
                let pasted = if token.is_empty() || token == ["-"] { read_standard_input()? } else { token.join(" ") };
                let inspection = inspect::inspect(&input::clean_token(&pasted), clock.now())?;
                println!("{:#}", serde_json::json!(inspection));
            }
        }
        Ok(())
    }
}

impl Mint {
    fn run(self) -> Result<String> {
        let (policy, now) = (self.policy.load()?, self.clock.now());
        let (issuer, ring) = policy.issuer(self.issuer.as_deref())?;
        let key = ring.signer(self.kid.as_deref(), now)?;
        let encoding = if matches!(self.format, Format::Cwt) { Encoding::Cwt } else { Encoding::Jws };
        let usual = TokenSpec::new(issuer, &policy.bundle.cdn_id, encoding, now)?;
        let exp = self.exp.unwrap_or(now + self.ttl);
        let spec = TokenSpec {
            sub: self.sub.or(usual.sub),
            cdn: if self.cdn.is_empty() { usual.cdn } else { self.cdn },
            iat: now.min(exp - 1),
            nbf: self.nbf,
            exp: Some(exp),
            paths: self.paths,
            methods: self.methods.iter().map(|method| method.to_ascii_uppercase()).collect(),
            networks: self.networks,
            user_agents: self.user_agents,
            claims: self.claims,
            ..usual
        };
        if exp - now > i64::from(issuer.max_lifetime) {
            print::warning(&format!(
                "the edge will refuse this token: the issuer's `max_lifetime` is {}",
                duration(issuer.max_lifetime.into())
            ));
        }
        if let Some(retired) = key.exp.filter(|&retired| retired < exp) {
            print::warning(&format!(
                "this token stops working at {}, when key {} is retired",
                time::show(retired),
                key.kid
            ));
        }
        spec.mint(&key)
    }
}

fn parse_claim(text: &str) -> Result<(String, serde_json::Value)> {
    let (name, value) = text.split_once('=').ok_or_else(|| Error::new("expected NAME=VALUE"))?;
    match serde_json::from_str(value) {
        Err(cause) if value.starts_with(['[', '{', '"']) => Err(Error::new(format!("invalid JSON: {cause}"))),
        parsed => Ok((name.into(), parsed.unwrap_or_else(|_| value.into()))),
    }
}

fn read_standard_input() -> Result<String> {
    let mut bytes = Vec::new();
    std::io::stdin()
        .read_to_end(&mut bytes)
        .map_err(|cause| Error::new(format!("cannot read standard input: {cause}")))?;
    input::decode(&bytes)
}
