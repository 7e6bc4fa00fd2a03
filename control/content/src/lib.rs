//! Content keys, entitlements and licences. `docs/content-keys.md` describes them.
//!
//! [`ContentKeys`] plugs into the token service. Commands reach the same tables through a [`Vault`].
//! This crate is internal to catgate: `docs/compatibility.md` lists the interfaces that stay stable.

mod admission;
mod devices;
mod entitlement;
mod epochs;
mod http;
mod keys;
mod leases;
mod licence;
mod master;
mod products;
mod rotation;
mod seal;
mod store;
mod subscriptions;
mod trail;

use std::path::Path;
use std::sync::Arc;

use catgate_control::Result;
use catgate_service::{ApiResult, Credential, Ends, Extension, Playback, Service};

pub use self::products::{Kind, Offline, Product};
pub use self::store::{Store, Vault};
pub use self::subscriptions::{Period, Subscription};
use self::trail::Trail;

/// The path of an HLS key, up to its id.
pub const HLS_ROUTE: &str = "/license/hls/";
const PACKAGER_CREDENTIAL: &str = "packager.secret";

pub struct ContentKeys {
    service: Service,
    vault: Vault,
    packager: Credential,
    trail: Trail,
}

impl ContentKeys {
    /// Makes what a first start lacks, and refuses to start with master keys that do not open the database.
    pub fn new(service: &Service, master_keys: Option<&Path>) -> Result<Self> {
        let content = Self {
            service: service.clone(),
            vault: Vault::open(service.database(), service.home(), master_keys)?,
            packager: Credential::load(service.home(), PACKAGER_CREDENTIAL)?,
            trail: Trail::default(),
        };
        content.write(|store| store.check_master_keys())?;
        Ok(content)
    }

    fn read<T>(&self, work: impl FnOnce(&Store) -> ApiResult<T>) -> ApiResult<T> {
        self.service.database().read(|db| work(&self.vault.store(db, self.service.clock().now_ms())))
    }

    fn write<T>(&self, work: impl FnOnce(&Store) -> ApiResult<T>) -> ApiResult<T> {
        self.service.database().write(|db| work(&self.vault.store(db, self.service.clock().now_ms())))
    }
}

impl Extension for ContentKeys {
    fn routes(self: Arc<Self>) -> axum::Router<Service> {
        http::routes(self)
    }

    fn admit(&self, playback: &Playback) -> ApiResult<Ends> {
        self.read(|store| store.admit(playback))
    }

    fn hand_out(&self, db: &rusqlite::Connection, playback: &Playback) -> ApiResult<()> {
        self.vault.store(db, self.service.clock().now_ms()).start_keyless_rentals(playback)
    }
}
