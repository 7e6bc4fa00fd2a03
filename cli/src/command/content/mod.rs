//! `catgate content`, and the flags that turn content keys on in `catgate service`.

mod encrypt;
mod import;
mod keys;
mod products;
mod subscriptions;

use std::path::PathBuf;
use std::sync::Arc;

use anstream::println;
use catgate_content::{ContentKeys, Store, Vault};
use catgate_control::Result;
use catgate_service::{ApiResult, Clock, Database, Extension, Service};

use super::service::HomeArgs;

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Make, list and export the keys that titles are encrypted with
    #[command(subcommand)]
    Keys(keys::Action),
    /// Make a copy of an HLS title that is encrypted with AES-128, under new keys
    Encrypt(encrypt::Args),
    /// Say what is on sale, and which titles each product grants
    #[command(subcommand)]
    Products(products::Action),
    /// Say which products an account holds
    #[command(subcommand)]
    Subscriptions(subscriptions::Action),
    /// Manage the key that content keys are stored under
    #[command(subcommand)]
    MasterKey(keys::MasterAction),
}

impl Args {
    pub fn run(self) -> Result<()> {
        match self.action {
            Action::Keys(action) => action.run(),
            Action::Encrypt(args) => args.run(),
            Action::Products(action) => action.run(),
            Action::Subscriptions(action) => action.run(),
            Action::MasterKey(action) => action.run(),
        }
    }
}

#[derive(clap::Args)]
pub struct ServiceArgs {
    /// Serve licences and content keys, and mint only for accounts that are entitled to the title
    #[arg(long)]
    content_keys: bool,
    #[command(flatten)]
    master_keys: MasterKeysArg,
}

impl ServiceArgs {
    pub fn extension(&self, service: &Service) -> Result<Option<Arc<dyn Extension>>> {
        if !self.content_keys {
            return Ok(None);
        }
        Ok(Some(Arc::new(ContentKeys::new(service, self.master_keys.path.as_deref())?)))
    }
}

#[derive(clap::Args)]
struct MasterKeysArg {
    /// The file of master keys for content keys [default: master-keys.json, beside the service's database]
    #[arg(long = "master-keys", id = "master-keys", value_name = "FILE", env = "CATGATE_MASTER_KEYS")]
    path: Option<PathBuf>,
}

/// Where the service for a policy keeps its content keys.
#[derive(clap::Args)]
pub struct Target {
    #[command(flatten)]
    pub service: HomeArgs,
    #[command(flatten)]
    master_keys: MasterKeysArg,
}

impl Target {
    fn open(&self) -> Result<(Database, Vault)> {
        let home = self.service.home()?;
        let database = home.database()?;
        let vault = Vault::open(&database, &home, self.master_keys.path.as_deref())?;
        Ok((database, vault))
    }

    /// The keys that the URIs of `EXT-X-KEY` tags name. They come from the database, and nothing is fetched.
    pub fn keys_at(&self, uris: &[String]) -> Result<Vec<[u8; 16]>> {
        let keys = self
            .service
            .home()
            .and_then(|home| home.existing_database())
            .and_then(|_| self.with_store(|store| store.export_keys_at(uris)));
        keys.map_err(|error| {
            let help = "run this where the service keeps its keys, or name a clear copy with --origin";
            error.context("the title is encrypted").help(help)
        })
    }

    /// All of `work` happens, or none of it.
    fn with_store<T>(&self, work: impl FnOnce(&Store) -> ApiResult<T>) -> Result<T> {
        let (database, vault) = self.open()?;
        Ok(database.write(|db| work(&vault.store(db, Clock::default().now_ms())))?)
    }
}

/// A name as it is typed or pasted.
fn trimmed(text: &str) -> Result<String> {
    Ok(text.trim().into())
}

fn print_table<const N: usize>(heads: [&str; N], rows: impl IntoIterator<Item = [String; N]>) {
    let rows: Vec<_> = [heads.map(String::from)].into_iter().chain(rows).collect();
    let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or_default();
    let widths: [_; N] = std::array::from_fn(width);
    for row in &rows {
        let cells: String = row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}  ")).collect();
        println!("{}", cells.trim_end());
    }
}
