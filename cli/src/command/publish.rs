use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;

use anstream::{eprintln, println};
use catgate_control::{Error, Result, time};
use catgate_publish::{
    Clock, Credential, Destination, Event, FastlyStores, Force, Jwks, Publisher, Report, SystemClock, Vault, Worker,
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
    /// With --watch, serve /health and /metrics here
    #[arg(long, value_name = "ADDR", requires = "watch", value_parser = parse_address)]
    listen: Option<SocketAddr>,
    /// The base URL of Fastly's or Cloudflare's API, in place of FASTLY_API_ENDPOINT or CLOUDFLARE_API_BASE_URL
    #[arg(long, value_name = "URL")]
    api: Option<String>,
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
    /// The KV Store's name in the account
    #[arg(long, value_name = "NAME", help_heading = "Fastly", default_value_t = FastlyStores::default().kv)]
    kv_store: String,
    /// The Config Store's
    #[arg(long, value_name = "NAME", help_heading = "Fastly", default_value_t = FastlyStores::default().config)]
    config_store: String,
    /// The Secret Store's
    #[arg(long, value_name = "NAME", help_heading = "Fastly", default_value_t = FastlyStores::default().secret)]
    secret_store: String,
    /// The id of the Cloudflare account
    #[arg(
        long,
        value_name = "ID",
        help_heading = "Workers",
        env = "CLOUDFLARE_ACCOUNT_ID",
        hide_env_values = true,
        required_if_eq("target", "workers")
    )]
    account: Option<String>,
    /// The Worker's name, as in wrangler.toml
    #[arg(long, value_name = "NAME", help_heading = "Workers", default_value = "catgate")]
    worker: String,
    /// Write to this file of Spin's own store, such as spin/.spin/sqlite_key_value.db, in place of Redis
    #[arg(long, value_name = "FILE", help_heading = "Spin", conflicts_with = "credential_file")]
    sqlite: Option<PathBuf>,
    /// Put the secrets in the Vault that Spin reads them from, with the token in VAULT_TOKEN
    #[arg(long, value_name = "URL", help_heading = "Spin")]
    vault: Option<String>,
    /// The `mount` of Spin's Vault provider
    #[arg(long, value_name = "PATH", help_heading = "Spin", requires = "vault", default_value = "secret")]
    vault_mount: String,
    /// Its `prefix`
    #[arg(long, value_name = "PATH", help_heading = "Spin", requires = "vault")]
    vault_prefix: Option<String>,
    /// Say that Spin has been restarted with the secrets that were last published
    #[arg(long, help_heading = "Spin", conflicts_with_all = ["watch", "vault"])]
    restarted: bool,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Platform {
    /// A simulator's admin listener, with the token that it made beside the policy
    Sim,
    /// Fastly's API, with the token in FASTLY_API_TOKEN
    Fastly,
    /// Spin's key-value store: the Redis whose URL is in CATGATE_REDIS_URL, or --sqlite
    Spin,
    /// Cloudflare's API, with the token in CLOUDFLARE_API_TOKEN
    Workers,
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
        if let Some(url) = &self.vault {
            let token = Credential::from_environment("VAULT_TOKEN")?;
            publisher.keep_secrets_in(Vault::new(url, &self.vault_mount, self.vault_prefix.as_deref(), token)?);
        }
        if self.restarted {
            publisher.note_restart();
        }
        if let Some(address) = self.listen {
            followed.iter().for_each(|jwks| jwks.count_in(&publisher.health()));
            let address = catgate_publish::listen(publisher.health(), address)?;
            eprintln!("listening on http://{address} for /health and /metrics");
        }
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
        if self.target != Platform::Spin && (self.sqlite.is_some() || self.vault.is_some() || self.restarted) {
            return Err(Error::new("--sqlite, --vault and --restarted go with `--target spin`, and no other"));
        }
        let file = self.credential_file.as_deref();
        // Each vendor has its own variable, so that one's token never goes to the other.
        let api = |variable: &str, default: &str| {
            self.api.clone().or_else(|| std::env::var(variable).ok()).unwrap_or_else(|| default.into())
        };
        Ok(match (self.target, self.admin) {
            (Platform::Sim, Some(admin)) => {
                let file = self.credential_file.clone().unwrap_or_else(|| admin_token_file(&self.policy.path));
                let help = "`catgate sim --admin ADDR` makes the token; name its file with --credential-file";
                Destination::Simulator { admin, token: Credential::read(&file).map_err(|error| error.help(help))? }
            }
            (Platform::Fastly, None) => Destination::Fastly {
                api: api("FASTLY_API_ENDPOINT", "https://api.fastly.com"),
                token: Credential::find(file, "FASTLY_API_TOKEN")?,
                stores: FastlyStores {
                    kv: self.kv_store.clone(),
                    config: self.config_store.clone(),
                    secret: self.secret_store.clone(),
                },
            },
            (Platform::Spin, None) => match self.sqlite.clone() {
                Some(file) => Destination::SpinSqlite { file },
                None => Destination::Spin { redis_url: Credential::find(file, "CATGATE_REDIS_URL")? },
            },
            (Platform::Workers, None) => Destination::Workers {
                api: api("CLOUDFLARE_API_BASE_URL", "https://api.cloudflare.com/client/v4"),
                token: Credential::find(file, "CLOUDFLARE_API_TOKEN")?,
                worker: Worker { account: self.account.clone().unwrap_or_default(), name: self.worker.clone() },
            },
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
