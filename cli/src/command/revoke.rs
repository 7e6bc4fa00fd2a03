use anstream::println;
use catgate_control::policy::Policy;
use catgate_control::revocation::{Change, Kind, Revocations, Target};
use catgate_control::{Error, Result, time};
use catgate_core::text::{one_of, quoted};
use catgate_service::{Home, accounts};

use super::{ClockArg, PolicyArg, pasted};
use crate::print::{self, FAINT};

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("what").required(true).multiple(true))]
pub struct Args {
    #[command(flatten)]
    policy: PolicyArg,
    /// A playback session, with each token that it has or gets: the log's `sub`
    #[arg(long, value_name = "ID", group = "what", allow_hyphen_values = true, value_parser = parse_id)]
    session: Vec<String>,
    /// One token, with its renewals: the log's `token_id`
    #[arg(long, value_name = "ID", group = "what", allow_hyphen_values = true, value_parser = parse_id)]
    token_id: Vec<String>,
    /// Each token that an account has been given so far: the log's `acct`, or its id in the token service
    #[arg(long, value_name = "ID", group = "what", allow_hyphen_values = true, value_parser = parse_id)]
    account: Vec<String>,
    /// A signing key, with each token that it signed or will sign
    #[arg(long, value_name = "KID", group = "what", allow_hyphen_values = true, value_parser = parse_id)]
    key: Vec<String>,
    /// Only the account's tokens issued before this: Unix seconds or RFC 3339
    #[arg(long, value_name = "TIME", requires = "account", conflicts_with = "undo", value_parser = time::parse_time)]
    before: Option<i64>,
    /// Only this issuer's tokens [default: any issuer's]
    #[arg(long, value_name = "NAME")]
    issuer: Option<String>,
    /// Why, for whoever reads the list
    #[arg(long, value_name = "TEXT")]
    note: Option<String>,
    /// Take the revocation back
    #[arg(long)]
    undo: bool,
    /// Show what is revoked, and change nothing
    #[arg(long, group = "what", conflicts_with_all = ["session", "token_id", "account", "key", "issuer", "note", "undo"])]
    list: bool,
    /// Print each entry as a line of JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    clock: ClockArg,
}

impl Args {
    pub fn run(mut self) -> Result<()> {
        let (policy, now) = (self.policy.load()?, self.clock.now());
        self.account = self.account.iter().map(|id| self.acct_of(&policy, id)).collect::<Result<_>>()?;
        let mut revocations = Revocations::open(&policy)?;
        let changes = if self.list {
            revocations.in_force(now).into_iter().cloned().collect()
        } else if self.undo {
            revocations.undo(&self.targets(), now)?
        } else {
            self.key.iter().try_for_each(|kid| check_key(&policy, self.issuer.as_deref(), kid))?;
            revocations.revoke(&policy, &self.targets(), now)?
        };
        if self.json {
            changes.iter().for_each(|change| println!("{}", serde_json::json!(change)));
            return Ok(());
        }
        changes.iter().for_each(|change| println!("{}", describe(change)));
        if !self.list {
            println!(
                "{FAINT}`catgate sim` follows this at once. `catgate publish` takes it to a deployed edge.{FAINT:#}"
            );
        } else if changes.is_empty() {
            println!("Nothing is revoked.");
        }
        if !self.key.is_empty() && !self.undo {
            println!(
                "Its viewers need a new key. The token service sees to that; otherwise run `catgate keys rotate`."
            );
        }
        Ok(())
    }

    /// The token service's tokens bear only a pseudonym, so revoking the real id would stop nobody.
    fn acct_of(&self, policy: &Policy, id: &str) -> Result<String> {
        let names = policy.bundle.issuers.iter().map(|issuer| &issuer.name);
        let names = names.filter(|&name| self.issuer.as_ref().is_none_or(|chosen| chosen == name));
        let mut homes = names.map(|name| Home::of(&self.policy.path, Some(name))).collect::<Result<Vec<_>>>()?;
        homes.retain(Home::has_database);
        for home in &homes {
            if let Some(owner) = home.database()?.read(|db| accounts::owner(db, id))? {
                return Ok(owner.acct);
            }
        }
        if !homes.is_empty() {
            print::warning("the token service does not know that account, so the id is taken as a token's `acct`");
        }
        Ok(id.into())
    }

    fn targets(&self) -> Vec<Target> {
        let named = [
            (Kind::Session, &self.session),
            (Kind::Token, &self.token_id),
            (Kind::Account, &self.account),
            (Kind::Key, &self.key),
        ];
        let target = |kind, id: &String| Target {
            issuer: self.issuer.clone(),
            before: self.before.filter(|_| kind == Kind::Account),
            note: self.note.clone(),
            ..Target::new(kind, id)
        };
        named.into_iter().flat_map(|(kind, ids)| ids.iter().map(move |id| target(kind, id))).collect()
    }
}

fn parse_id(text: &str) -> Result<String> {
    if text.starts_with("--") { Err(Error::new("expected an id, and got a flag")) } else { Ok(pasted(text).into()) }
}

/// In an emergency, a mistyped name must not look like success.
fn check_key(policy: &Policy, issuer: Option<&str>, kid: &str) -> Result<()> {
    let issuers = policy.bundle.issuers.iter().filter(|listed| issuer.is_none_or(|name| name == listed.name));
    let kids: Vec<_> = issuers.flat_map(|issuer| &issuer.keys).map(|key| key.kid.as_str()).collect();
    if kids.contains(&kid) {
        return Ok(());
    }
    Err(Error::new(format!("expected the signing key {}, got {}", one_of(kids), quoted(kid)))
        .help("to withdraw a renewal key, take it out of `edge_keys` and publish"))
}

fn describe(change: &Change) -> String {
    let (scope, named) = (&change.scope, format!("{} {}", change.kind, quoted(&change.id)));
    let issuer = scope.issuer.as_ref().map(|issuer| format!(" of {}", quoted(issuer))).unwrap_or_default();
    if change.undo {
        return format!("{named}{issuer} is no longer revoked");
    }
    let before = scope.before.map(|before| format!(" for tokens issued before {}", time::show(before)));
    let until = scope.until.map_or("for good".into(), |until| format!("until {}", time::show(until)));
    let note = change.note.as_ref().map(|note| format!(": {}", quoted(note)));
    format!("{named}{issuer} is revoked{}, {until}{}", before.unwrap_or_default(), note.unwrap_or_default())
}
