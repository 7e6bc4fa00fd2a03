//! `--database`, which every command takes, and which is acted on before any of them runs.

use std::path::PathBuf;

use anstream::eprintln;
use catgate_control::Result;
use catgate_control::shared::Attachment;
use catgate_service::Home;
use catgate_service::replicas::{Target, check_unmoved};
use clap::ArgMatches;

use crate::print;

/// Without `--revoke` they change nothing, and need not be about this folder's service at all.
const ONLOOKERS: [&str; 6] = ["check", "doctor", "logs", "policy", "sim", "token"];

#[derive(clap::Args)]
pub struct DatabaseArg {
    /// The PostgreSQL that has the service's data, keys and revocations, in place of the policy's folder
    #[arg(
        long,
        global = true,
        value_name = "URL",
        env = "CATGATE_DATABASE_URL",
        hide_env_values = true,
        display_order = 900
    )]
    database: Option<String>,
}

impl DatabaseArg {
    /// An empty variable gives none.
    pub fn url(&self) -> Option<&str> {
        self.database.as_deref().filter(|url| !url.is_empty())
    }

    /// Attaches the command's policy to the database, for as long as the answer is kept.
    pub fn attach(&self, mut matches: &ArgMatches) -> Result<Option<Attachment>> {
        let mut words = Vec::new();
        while let Some((word, rest)) = matches.subcommand() {
            words.push(word);
            matches = rest;
        }
        let path = |id| matches.try_get_one::<PathBuf>(id).ok().flatten().cloned();
        let Some(policy) = path("policy").filter(|policy| policy.exists() && words != ["service", "move"]) else {
            return Ok(None);
        };
        if words == ["audit", "verify"] && path("file").is_some() {
            return Ok(None);
        }
        let Some(url) = self.url() else {
            let revokes = matches!(matches.try_get_one("revoke"), Ok(Some(true)));
            return match check_unmoved(&policy) {
                Err(error) if !revokes && words.first().is_some_and(|word| ONLOOKERS.contains(word)) => {
                    print::warning(&error.to_line());
                    Ok(None)
                }
                checked => checked.map(|()| None),
            };
        };
        let master_keys = path("master-keys").or_else(|| std::env::var_os("CATGATE_MASTER_KEYS").map(PathBuf::from));
        let target = Target::connect(&policy, url, master_keys.as_deref())?;
        let issuer = matches.try_get_one::<String>("issuer").ok().flatten();
        if (words == ["service"] || words.first() == Some(&"content"))
            && let Some(moved) = target.set_up(issuer.map(String::as_str))?
        {
            let (name, master_keys) = (target.database.name(), moved.master_keys.display());
            eprintln!(
                "{name} now has this folder's keys and revocations. Every replica needs a copy of {master_keys}, and of the credentials."
            );
        }
        let attachment = target.attach()?;
        // A folder with a database of its own is no replica's, whatever URL a command is given in it.
        if words == ["service"] && !Home::of(&policy, issuer.map(String::as_str))?.has_database() {
            target.mark_replica()?;
        }
        Ok(Some(attachment))
    }
}
