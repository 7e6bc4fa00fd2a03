//! What the service knows about accounts, read from its database whether or not it is running.

use std::collections::HashSet;

use anstream::println;
use catgate_control::revocation::Revocations;
use catgate_control::{Error, Result, time};
use catgate_core::text::quoted;
use catgate_service::{ApiError, RevokeRequest, accounts};

use super::HomeArgs;
use crate::print::FAINT;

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
    /// Revoke each token that an account has been given so far
    Revoke {
        #[command(flatten)]
        target: HomeArgs,
        /// Its real id, or one of its pseudonyms or playback sessions
        #[arg(long, value_name = "ID")]
        account: String,
        /// Only tokens issued before this: Unix seconds or RFC 3339. A time to come bars the account until then
        #[arg(long, value_name = "TIME", value_parser = time::parse_time)]
        before: Option<i64>,
        /// Why, for whoever reads the list
        #[arg(long, value_name = "TEXT")]
        note: Option<String>,
    },
    /// List who may have leaked a title, as CSV for `catgate trace --sessions`
    Candidates {
        #[command(flatten)]
        target: HomeArgs,
        /// The title, as in the log's `watermark.title`
        #[arg(long)]
        title: String,
    },
}

impl Action {
    pub fn run(self) -> Result<()> {
        match self {
            Self::Owner { target, id, json } => owner(&target, pasted(&id), json),
            Self::Revoke { target, account, before, note } => {
                let account = Some(pasted(&account).into());
                revoke(&target, &RevokeRequest { account, before, note, ..RevokeRequest::default() })
            }
            Self::Candidates { target, title } => candidates(&target, pasted(&title)),
        }
    }
}

/// Without the quotes that come with an id from a log or a report.
fn pasted(id: &str) -> &str {
    id.trim_matches(|character: char| character.is_whitespace() || "\"`“”,\u{feff}".contains(character))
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

fn revoke(target: &HomeArgs, request: &RevokeRequest) -> Result<()> {
    let policy = target.policy.load()?;
    let targets = target.home()?.existing_database()?.read(|db| request.targets(db, &policy))?;
    for change in Revocations::open(&policy)?.revoke(&policy, &targets, time::now())? {
        let before = change.scope.before.map(time::show).unwrap_or_default();
        println!("account {} is revoked for tokens issued before {before}", quoted(&change.id));
    }
    println!("{FAINT}`catgate sim` follows this at once. `catgate publish` takes it to a deployed edge.{FAINT:#}");
    Ok(())
}

fn candidates(target: &HomeArgs, title: &str) -> Result<()> {
    let policy = target.policy.load()?;
    if !policy.bundle.routes.iter().any(|route| route.watermark.is_some() && route.could_have_title(title)) {
        return Err(Error::new(format!("no marked route serves the title {}", quoted(title))));
    }
    let (mut csv, mut listed) = (csv::Writer::from_writer(std::io::stdout().lock()), HashSet::new());
    let mut add = |identity: &str, account: &str| {
        // A spreadsheet would run it as a formula.
        let guard = if account.starts_with(['=', '+', '-', '@']) { "'" } else { "" };
        match listed.insert(identity.to_owned()) {
            true => csv.write_record([identity, &format!("{guard}{account}")]).map_err(ApiError::unavailable),
            false => Ok(()),
        }
    };
    let database = target.home()?.existing_database()?;
    add("identity", "account")?;
    database.read(|db| accounts::candidates(db, &policy, title, add))?;
    csv.flush().map_err(|cause| Error::new(format!("cannot write the list: {cause}")))
}
