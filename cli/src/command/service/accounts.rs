//! What the service knows about accounts, read from its database whether or not it is running.

use std::collections::HashSet;
use std::io::{BufWriter, Write};

use anstream::println;
use catgate_control::{Error, Result};
use catgate_core::text::quoted;
use catgate_forensics::logs::export::write_row;
use catgate_service::{ApiError, accounts};

use super::home::HomeArgs;
use super::retention::{ArchiveArgs, EraseArgs};
use crate::command::pasted;

#[derive(clap::Subcommand)]
pub enum Action {
    /// Show the account behind a playback session or a pseudonym
    Owner {
        #[command(flatten)]
        target: HomeArgs,
        #[command(flatten)]
        archive: ArchiveArgs,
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
        #[command(flatten)]
        archive: ArchiveArgs,
        /// The title, as in the log's `watermark.title`
        #[arg(long)]
        title: String,
    },
    /// List or rotate the credentials of the back end, the administrator and the packager
    #[command(subcommand)]
    Credentials(super::credentials::Action),
    #[command(flatten)]
    Replicas(super::replicas::Action),
    /// Erase an account from the database, the audit trail and its archived files
    Erase(EraseArgs),
}

impl Action {
    pub fn run(self) -> Result<()> {
        match self {
            Self::Owner { target, archive, id, json } => owner(&target, &archive, pasted(&id), json),
            Self::Candidates { target, archive, title } => candidates(&target, &archive, pasted(&title)),
            Self::Erase(args) => args.run(),
            Self::Credentials(action) => action.run(),
            Self::Replicas(action) => action.run(),
        }
    }
}

fn owner(target: &HomeArgs, archive: &ArchiveArgs, id: &str, json: bool) -> Result<()> {
    let home = target.home()?;
    let owner = home.existing_database()?.snapshot(|db| accounts::past_owner(db, &archive.folder(&home), id))?;
    let owner = owner.ok_or_else(|| Error::new(format!("the service knows no {}", quoted(id))))?;
    if json {
        println!("{}", serde_json::json!(owner));
    } else {
        let title = owner.title.map(|title| format!("\ntitle    {title}")).unwrap_or_default();
        println!("account  {}\nacct     {}{title}", owner.account, owner.acct);
    }
    Ok(())
}

fn candidates(target: &HomeArgs, archive: &ArchiveArgs, title: &str) -> Result<()> {
    let policy = target.policy.load()?;
    if !policy.bundle.routes.iter().any(|route| route.watermark.is_some() && route.could_have_title(title)) {
        return Err(Error::new(format!("no marked route serves the title {}", quoted(title))));
    }
    let (mut csv, mut listed) = (BufWriter::new(std::io::stdout().lock()), HashSet::new());
    let mut add = |identity: &str, account: &str| match listed.insert(identity.to_owned()) {
        true => write_row(&mut csv, [identity, account]).map_err(ApiError::unavailable),
        false => Ok(()),
    };
    let home = target.home()?;
    let database = home.existing_database()?;
    add("identity", "account")?;
    database.snapshot(|db| accounts::candidates(db, &archive.folder(&home), &policy, title, add))?;
    csv.flush().map_err(|cause| Error::new(format!("cannot write the list: {cause}")))
}
