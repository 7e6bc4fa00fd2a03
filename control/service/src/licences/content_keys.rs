//! What a service needs in order to serve content keys.

use std::path::Path;
use std::sync::Arc;

use catgate_control::Result;

use super::trail::Trail;
use crate::base::ApiResult;
use crate::content::{Transaction, Vault};
use crate::credentials::Role;
use crate::state::Service;

pub struct ContentKeys {
    pub(crate) service: Service,
    pub(crate) vault: Vault,
    pub(super) trail: Trail,
}

impl ContentKeys {
    /// Makes what a first start lacks, and refuses to start with master keys that do not open the database.
    pub fn new(service: &Service, master_keys: Option<&Path>) -> Result<Self> {
        service.0.credentials.serve(&[Role::Packager], service.home(), service.database())?;
        let content = Self {
            service: service.clone(),
            vault: Vault::open(service.database(), service.home(), master_keys)?,
            trail: Trail::default(),
        };
        content.write(|tx| tx.check_master_keys())?;
        Ok(content)
    }

    /// Runs `work` off the async threads.
    pub(crate) async fn blocking<T: Send + 'static>(
        self: Arc<Self>,
        work: impl FnOnce(&Self) -> ApiResult<T> + Send + 'static,
    ) -> ApiResult<T> {
        self.service.clone().blocking(move |_| work(&self)).await
    }

    pub(crate) fn read<T>(&self, work: impl FnOnce(&Transaction) -> ApiResult<T>) -> ApiResult<T> {
        self.service.database().read(|db| work(&self.vault.within(db, self.service.clock().now_ms())))
    }

    pub(crate) fn write<T>(&self, work: impl FnOnce(&Transaction) -> ApiResult<T>) -> ApiResult<T> {
        self.service.database().write(|db| work(&self.vault.within(db, self.service.clock().now_ms())))
    }
}
