use anstream::println;
use catgate_control::{Result, time};
use catgate_service::Clock;
use serde_json::json;

use super::target::Target;
use super::text::{print_table, trimmed};

#[derive(clap::Subcommand)]
pub enum Action {
    /// Make a title's or a channel's next key, and print its id. The older keys keep working
    #[command(visible_alias = "rotate")]
    New {
        #[command(flatten)]
        target: Target,
        #[arg(value_parser = trimmed)]
        title: String,
        /// Give it to viewers only sealed to a device, never by ClearKey or HLS [default: as the title's last key]
        #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
        sealed_only: Option<bool>,
    },
    /// Show each key's id, oldest first
    List {
        #[command(flatten)]
        target: Target,
        /// [default: every title]
        #[arg(value_parser = trimmed)]
        title: Option<String>,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Print a title's secret keys as JSON, for a packager; the last is the current one
    Export {
        #[command(flatten)]
        target: Target,
        #[arg(value_parser = trimmed)]
        title: String,
    },
}

impl Action {
    pub fn run(self) -> Result<()> {
        match self {
            Self::New { target, title, sealed_only } => {
                println!("{}", target.transact(|tx| tx.new_key(&title, sealed_only))?.info.kid);
            }
            Self::List { target, title, json } => {
                let keys = target.transact(|tx| tx.list_keys(title.as_deref()))?;
                if json {
                    println!("{:#}", json!({ "keys": keys }));
                    return Ok(());
                }
                let rows = keys.into_iter().map(|key| {
                    [key.title, key.kid, time::show(key.created), if key.sealed_only { "yes" } else { "no" }.into()]
                });
                print_table(["TITLE", "KID", "CREATED", "SEALED ONLY"], rows);
            }
            Self::Export { target, title } => {
                println!("{:#}", json!({ "keys": target.transact(|tx| tx.export_keys(&title))? }));
            }
        }
        Ok(())
    }
}

#[derive(clap::Subcommand)]
pub enum MasterAction {
    /// Seal every content key under a new master key, and drop the old one. The content keys stay as they are
    Rotate {
        #[command(flatten)]
        target: Target,
    },
    #[command(flatten)]
    Vault(super::wrapping::Action),
}

impl MasterAction {
    pub fn run(self) -> Result<()> {
        let target = match self {
            Self::Rotate { target } => target,
            Self::Vault(action) => return action.run(),
        };
        let (database, vault) = target.open()?;
        let count = vault.rotate_master_key(&database, Clock::default().now_ms())?;
        println!("Content keys sealed under the new master key: {count}");
        println!("Back up the database and the master keys now. Older backups open only with the file of their time.");
        Ok(())
    }
}
