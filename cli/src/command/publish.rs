use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;

use anstream::{eprintln, println};
use catgate_control::{Error, Result, time};
use catgate_publish::{
    Clock, Credential, Destination, Event, FastlyStores, Force, Jwks, Publisher, Report, SystemClock,
};

use super::PolicyArg;
use super::sim::{admin_token_file, parse_address};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    policy: PolicyArg,
    /// Where to publish
    #[arg(long, value_enum)]
    target: Platform,
    /// Keep going: follow the policy's files and the revocations, and keep the feed fresh
    #[arg(long)]
    watch: bool,
    /// A file that holds the credential, in place of the target's environment variable
    #[arg(long, value_name = "FILE")]
    credential_file: Option<PathBuf>,
    /// Overwrite the store's although it may be newer, and send all of it
    #[arg(long, value_enum, value_name = "WHAT", value_delimiter = ',')]
    force: Vec<Forced>,
    /// Copy an outside token service's public keys from here into its issuer's key set
    #[arg(long, value_name = "URL")]
    jwks: Vec<String>,
    /// The issuer of each --jwks, where the policy has several
    #[arg(long, value_name = "NAME", requires = "jwks")]
    issuer: Vec<String>,
    /// The address given to `catgate sim --admin`
    #[arg(long, value_name = "ADDR", help_heading = "Simulator", required_if_eq("target", "sim"), value_parser = parse_address)]
    admin: Option<SocketAddr>,
    /// The base URL of Fastly's API
    #[arg(
        long,
        value_name = "URL",
        help_heading = "Fastly",
        env = "FASTLY_API_ENDPOINT",
        default_value = "https://api.fastly.com"
    )]
    api: String,
    /// The KV Store's name in the account
    #[arg(long, value_name = "NAME", help_heading = "Fastly", default_value_t = FastlyStores::default().kv)]
    kv_store: String,
    /// The Config Store's
    #[arg(long, value_name = "NAME", help_heading = "Fastly", default_value_t = FastlyStores::default().config)]
    config_store: String,
    /// The Secret Store's
    #[arg(long, value_name = "NAME", help_heading = "Fastly", default_value_t = FastlyStores::default().secret)]
    secret_store: String,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Platform {
    /// A simulator's admin listener, with the token that it made beside the policy
    Sim,
    /// Fastly's API, with the token in FASTLY_API_TOKEN
    Fastly,
    /// The Redis behind Spin's key-value store, with its URL in CATGATE_REDIS_URL
    Spin,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Forced {
    Policy,
    Revocations,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let (clock, report): (Arc<dyn Clock>, _) = (Arc::new(SystemClock), self.report());
        let (destination, followed) = (self.destination()?, self.followed()?);
        // Keys that cannot be fetched must not hold up a revocation.
        let unfetched: Vec<_> = followed.iter().filter_map(|jwks| jwks.fetch(&*clock, &report).err()).collect();
        unfetched.iter().for_each(|error| report(Event::Warning(error.to_line())));

        let force = Force {
            policy: self.force.contains(&Forced::Policy),
            revocations: self.force.contains(&Forced::Revocations),
        };
        let mut publisher =
            Publisher::new(&self.policy.path, destination, force, Arc::clone(&clock), Arc::clone(&report))?;
        if self.watch {
            followed.into_iter().for_each(|jwks| jwks.follow(Arc::clone(&clock), Arc::clone(&report)));
            publisher.watch();
        }
        publisher.once()?;
        if unfetched.is_empty() {
            Ok(())
        } else {
            Err(Error::new("published with the last good keys, since a JWKS URL failed"))
        }
    }

    fn destination(&self) -> Result<Destination> {
        let file = self.credential_file.as_deref();
        Ok(match (self.target, self.admin) {
            (Platform::Sim, Some(admin)) => {
                let file = self.credential_file.clone().unwrap_or_else(|| admin_token_file(&self.policy.path));
                let help = "`catgate sim --admin ADDR` makes the token; name its file with --credential-file";
                Destination::Simulator { admin, token: Credential::read(&file).map_err(|error| error.help(help))? }
            }
            (Platform::Fastly, None) => Destination::Fastly {
                api: self.api.clone(),
                token: Credential::find(file, "FASTLY_API_TOKEN")?,
                stores: FastlyStores {
                    kv: self.kv_store.clone(),
                    config: self.config_store.clone(),
                    secret: self.secret_store.clone(),
                },
            },
            (Platform::Spin, None) => Destination::Spin { redis_url: Credential::find(file, "CATGATE_REDIS_URL")? },
            _ => return Err(Error::new("--admin goes with `--target sim`, and no other")),
        })
    }

    fn followed(&self) -> Result<Vec<Jwks>> {
        if self.issuer.len() != self.jwks.len() && (self.jwks.len() > 1 || !self.issuer.is_empty()) {
            return Err(Error::new("give one --issuer for each --jwks, in the same order"));
        }
        if (1..self.issuer.len()).any(|index| self.issuer[..index].contains(&self.issuer[index])) {
            return Err(Error::new("an issuer can follow only one URL"));
        }
        let issuer = |index: usize| self.issuer.get(index).map(String::as_str);
        self.jwks.iter().enumerate().map(|(index, url)| Jwks::new(url, &self.policy.path, issuer(index))).collect()
    }

    fn report(&self) -> Report {
        let is_dated = self.watch;
        Arc::new(move |event| {
            let date = if is_dated { time::show(time::now()) + " " } else { String::new() };
            match event {
                Event::Done(line) => println!("{date}{line}"),
                Event::Warning(line) => eprintln!("{date}warning: {line}"),
            }
        })
    }
}
