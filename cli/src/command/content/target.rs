use catgate_control::Result;
use catgate_service::{ApiResult, Clock, Database, Transaction, Vault};

use crate::command::service::home::{HomeArgs, MasterKeysArg};

/// Where the service for a policy keeps its content keys.
#[derive(clap::Args)]
pub struct Target {
    #[command(flatten)]
    pub service: HomeArgs,
    #[command(flatten)]
    master_keys: MasterKeysArg,
}

impl Target {
    pub(super) fn open(&self) -> Result<(Database, Vault)> {
        let home = self.service.home()?;
        let database = home.database()?;
        let vault = Vault::open(&database, &home, self.master_keys.path.as_deref())?;
        vault.fetch_master_keys();
        Ok((database, vault))
    }

    /// The keys that the URIs of `EXT-X-KEY` tags name. They come from the database, and nothing is fetched.
    pub fn keys_at(&self, uris: &[String]) -> Result<Vec<[u8; 16]>> {
        let keys = self
            .service
            .home()
            .and_then(|home| home.existing_database())
            .and_then(|_| self.transact(|tx| tx.export_keys_at(uris)));
        keys.map_err(|error| {
            let help = "run this where the service keeps its keys, or name a clear copy with --origin";
            error.context("the title is encrypted").help(help)
        })
    }

    /// All of `work` happens, or none of it.
    pub(super) fn transact<T>(&self, work: impl FnOnce(&Transaction) -> ApiResult<T>) -> Result<T> {
        let (database, vault) = self.open()?;
        Ok(database.write(|db| work(&vault.within(db, Clock::default().now_ms())))?)
    }
}
