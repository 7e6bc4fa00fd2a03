use catgate_control::mint::{
    DEFAULT_LIFETIME, DEFAULT_PORTABILITY, Encryption, PROGRAMME_GRACE, TokenSpec, parse_network,
};
use catgate_control::time::{self, HOUR};
use catgate_control::{Error, Result, territory};
use catgate_core::location::has_portability;
use catgate_core::text::duration;
use catgate_core::token::Encoding;
use clap::builder::NonEmptyStringValueParser;
use ipnet::IpNet;
use serde_json::{Value, json};

use super::{ClockArg, PolicyArg, parse_asn, parse_period};
use crate::print;

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    Cwt,
    Jws,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Profile {
    Short,
    #[value(alias = "program")]
    Programme,
}

/// In the order of `catr`'s types.
#[derive(Clone, Copy, clap::ValueEnum)]
enum Renew {
    /// The way that the token arrived
    Auto,
    Cookie,
    Header,
    Redirect,
}

#[derive(clap::Args)]
pub struct Mint {
    #[command(flatten)]
    policy: PolicyArg,
    /// A path prefix such as /live/ch-*/, or a regular expression that starts with ^; repeat for several
    #[arg(long = "path", value_name = "PREFIX", required = true)]
    paths: Vec<String>,
    /// The playback session [default: a new one]
    #[arg(long, value_name = "ID")]
    sub: Option<String>,
    /// `short` lives five minutes; `programme` lasts the running time and two hours more, for players that cannot renew
    #[arg(long, value_enum, default_value = "short")]
    profile: Profile,
    /// The programme's running time [default: 2h]
    #[arg(long, value_name = "DURATION", value_parser = parse_period)]
    runtime: Option<i64>,
    /// How long it lives, in place of a profile; a negative value makes an expired token
    #[arg(long, value_name = "DURATION", value_parser = time::parse_duration, allow_hyphen_values = true, conflicts_with_all = ["profile", "runtime"])]
    ttl: Option<i64>,
    /// When it expires, in place of --ttl
    #[arg(long, value_name = "TIME", value_parser = time::parse_time, conflicts_with_all = ["ttl", "profile", "runtime"])]
    exp: Option<i64>,
    /// When it starts to work; its lifetime counts from then
    #[arg(long, value_name = "TIME", value_parser = time::parse_time)]
    nbf: Option<i64>,
    /// A network that the viewer must be in; repeat for several
    #[arg(long = "ip", value_name = "CIDR", value_parser = parse_network)]
    networks: Vec<IpNet>,
    /// A User-Agent that the viewer must send, or its sha256:<hex>; repeat for several
    #[arg(long = "ua", value_name = "TEXT", value_parser = NonEmptyStringValueParser::new())]
    user_agents: Vec<String>,
    /// A method that it is limited to; repeat for several
    #[arg(long = "method", value_name = "METHOD")]
    methods: Vec<String>,
    /// A CDN that it is for; repeat for several [default: this one]
    #[arg(long, value_name = "ID", visible_alias = "aud", value_parser = NonEmptyStringValueParser::new())]
    cdn: Vec<String>,
    /// An autonomous system that the viewer may be in, as an alternative to --ip; repeat for several
    #[arg(long = "asn", value_name = "NUMBER", value_parser = parse_asn)]
    asns: Vec<u32>,
    /// The one host name that it works on
    #[arg(long)]
    host: Option<String>,
    /// A header that the viewer must send; repeat for several
    #[arg(long = "header", short = 'H', value_name = "NAME: VALUE", value_parser = parse_header)]
    headers: Vec<(String, String)>,
    /// A country, or a region such as US-NY, that the viewer must be in; repeat for several
    #[arg(long = "country", value_name = "CC", value_parser = territory::parse)]
    territories: Vec<String>,
    /// The subscriber's home market, whose catalogue follows them inside the EU and EEA
    #[arg(long, value_name = "CC", value_parser = territory::parse_country)]
    market: Option<String>,
    /// How long it follows them [default: 90d]
    #[arg(long, value_name = "DURATION", value_parser = parse_period, requires = "market")]
    portability: Option<i64>,
    /// The tallest rendition that it may play, in lines
    #[arg(long, value_name = "LINES", value_parser = clap::value_parser!(u32).range(1..))]
    max_height: Option<u32>,
    /// A pseudonym for the account, as `acct`
    #[arg(long, value_name = "ID")]
    account: Option<String>,
    /// Ask the edge to renew it, as `catr`
    #[arg(long, value_enum, value_name = "HOW")]
    renew: Option<Renew>,
    /// Redirect here once it has expired, as `catif`
    #[arg(long, value_name = "URL")]
    on_expiry: Option<String>,
    /// Any other claim, by name or label, with a JSON or text value; null leaves a claim out
    #[arg(long = "claim", value_name = "NAME=VALUE", value_parser = parse_claim, allow_hyphen_values = true)]
    claims: Vec<(String, serde_json::Value)>,
    /// Encrypt the whole token under the issuer's current decryption key
    #[arg(long)]
    encrypt: bool,
    /// Encrypt one of its claims, by name or label; repeat for several
    #[arg(long = "encrypt-claim", value_name = "NAME", allow_hyphen_values = true)]
    encrypted_claims: Vec<String>,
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

impl Mint {
    pub fn run(self) -> Result<String> {
        let (policy, now) = (self.policy.load()?, self.clock.now());
        let (issuer, ring) = policy.issuer(self.issuer.as_deref())?;
        let key = ring.signer(self.kid.as_deref(), now)?;
        let encoding = if matches!(self.format, Format::Cwt) { Encoding::Cwt } else { Encoding::Jws };
        let usual = TokenSpec::new(issuer, &policy.bundle.cdn_id, encoding, now)?;
        let ttl = self.ttl.unwrap_or(match (self.profile, self.runtime) {
            (Profile::Short, None) => DEFAULT_LIFETIME,
            (_, runtime) => runtime.unwrap_or(2 * HOUR) + PROGRAMME_GRACE,
        });
        let start = self.nbf.map_or(now, |nbf| nbf.max(now));
        let exp = self.exp.unwrap_or(start + ttl);
        let claims = [self.named_claims(start, exp), self.claims].concat();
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
            asns: self.asns,
            host: self.host,
            headers: self.headers,
            claims,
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
        if !self.encrypt && self.encrypted_claims.is_empty() {
            return spec.mint(&key);
        }
        let cipher_key = ring.for_decryption().signer(None, now).map_err(|_| {
            Error::new("the issuer has no decryption key in force")
                .help("make one with `catgate keys new --use decrypt`")
        })?;
        Encryption { key: &cipher_key, is_whole: self.encrypt, claims: &self.encrypted_claims }.mint(&spec, &key)
    }

    /// The claims that have a flag of their own and the same shape in both encodings.
    fn named_claims(&self, now: i64, exp: i64) -> Vec<(String, Value)> {
        if let Some(market) = self.market.as_deref().filter(|market| !has_portability(market)) {
            print::warning(&format!("{market} is outside the EU and EEA, so its catalogue will not travel"));
        }
        let lifetime = (exp - now).max(2);
        let claims = [
            ("catgeoiso3166", json!((!self.territories.is_empty()).then_some(&self.territories))),
            ("market", json!(self.market)),
            ("market_exp", json!(self.market.as_ref().map(|_| now + self.portability.unwrap_or(DEFAULT_PORTABILITY)))),
            ("max_height", json!(self.max_height)),
            ("acct", json!(self.account)),
            // Its type, the lifetime of each renewal, and how long before expiry renewing starts.
            ("catr", json!(self.renew.map(|how| json!({ "0": how as u8, "1": lifetime, "2": lifetime / 2 })))),
            // Claim 4 is `exp`.
            ("catif", json!(self.on_expiry.as_ref().map(|url| json!({ "4": [307, { "Location": url }] })))),
        ];
        claims.into_iter().filter(|(_, value)| !value.is_null()).map(|(name, value)| (name.into(), value)).collect()
    }
}

fn parse_claim(text: &str) -> Result<(String, serde_json::Value)> {
    let (name, value) = text.split_once('=').ok_or_else(|| Error::new("expected NAME=VALUE"))?;
    match serde_json::from_str(value) {
        Err(cause) if value.starts_with(['[', '{', '"']) => Err(Error::new(format!("invalid JSON: {cause}"))),
        parsed => Ok((name.into(), parsed.unwrap_or_else(|_| value.into()))),
    }
}

pub fn parse_header(line: &str) -> Result<(String, String)> {
    let (name, value) = line.split_once(':').ok_or_else(|| Error::new("expected `Name: value`"))?;
    Ok((name.trim().into(), value.trim().into()))
}
