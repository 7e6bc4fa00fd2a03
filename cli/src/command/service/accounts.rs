//! What the service knows about accounts, read from its database whether or not it is running.

use std::collections::HashSet;
use std::io::{BufWriter, Write};

use anstream::println;
use catgate_control::{Error, Result};
use catgate_core::text::quoted;
use catgate_forensics::logs::export::write_row;
use catgate_service::{ApiError, accounts};

use super::home::HomeArgs;
use crate::command::pasted;

#[derive(clap::Subcommand)]
pub enum Action {
    /// Show the account behind a playback session or a pseudonym
    Owner {
        #[command(flatten)]
        target: HomeArgs,
        /// A log's `sub`, `acct` or `watermark.identity`, or an account
        id: String,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// List who may have leaked a title, as CSV for `catgate trace --sessions`
    Candidates {
        #[command(flatten)]
        target: HomeArgs,
        /// The title, as in the log's `watermark.title`
        #[arg(long)]
        title: String,
    },
    /// List or rotate the credentials of the back end, the administrator and the packager
    #[command(subcommand)]
    Credentials(super::credentials::Action),
    #[command(flatten)]
    Replicas(super::replicas::Action),
}

impl Action {
    pub fn run(self) -> Result<()> {
        match self {
            Self::Owner { target, id, json } => owner(&target, pasted(&id), json),
            Self::Candidates { target, title } => candidates(&target, pasted(&title)),
            Self::Credentials(action) => action.run(),
            Self::Replicas(action) => action.run(),
        }
    }
}

fn owner(target: &HomeArgs, id: &str, json: bool) -> Result<()> {
    let owner = target.home()?.existing_database()?.read(|db| accounts::owner(db, id))?;
    let owner = owner.ok_or_else(|| Error::new(format!("the service knows no {}", quoted(id))))?;
    if json {
        println!("{}", serde_json::json!(owner));
    } else {
        let title = owner.title.map(|title| format!("\ntitle    {title}")).unwrap_or_default();
        println!("account  {}\nacct     {}{title}", owner.account, owner.acct);
    }
    Ok(())
}

fn candidates(target: &HomeArgs, title: &str) -> Result<()> {
    let policy = target.policy.load()?;
    if !policy.bundle.routes.iter().any(|route| route.watermark.is_some() && route.could_have_title(title)) {
        return Err(Error::new(format!("no marked route serves the title {}", quoted(title))));
    }
    let (mut csv, mut listed) = (BufWriter::new(std::io::stdout().lock()), HashSet::new());
    let mut add = |identity: &str, account: &str| match listed.insert(identity.to_owned()) {
        true => write_row(&mut csv, [identity, account]).map_err(ApiError::unavailable),
        false => Ok(()),
    };
    let database = target.home()?.existing_database()?;
    add("identity", "account")?;
    database.read(|db| accounts::candidates(db, &policy, title, add))?;
    csv.flush().map_err(|cause| Error::new(format!("cannot write the list: {cause}")))
}
