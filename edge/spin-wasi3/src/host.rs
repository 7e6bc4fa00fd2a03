//! Spin's stores, outbound HTTP and standard output. Every request of an instance shares this, so it holds nothing of one.

use std::cell::OnceCell;
use std::rc::Rc;
use std::time::Duration;

use catgate_core::{
    BUNDLE_ENTRY, ConfigError, Edge, FetchError, Host, Loader, Memory, OriginRequest, Response, StoreError,
};
use futures_util::future::join_all;
use spin_sdk::key_value::Store;

use crate::deadline::Deadline;
use crate::transfer::{self, Unread};
use crate::variables::Variables;

/// For a call of the store that the core sets no limit on.
const PATIENCE: Duration = Duration::from_secs(2);

type Found = Result<Option<Vec<u8>>, StoreError>;

#[derive(Default)]
pub struct Spin {
    loader: Loader,
    memory: Memory,
    store: OnceCell<Store>,
    variables: Variables,
}

impl Spin {
    pub async fn load(&self, now_ms: i64) -> Result<Rc<Edge>, ConfigError> {
        let Self { loader, variables, .. } = self;
        loader
            .load_async(self, now_ms, async || variables.secrets(now_ms).await, async || variables.deployed().await)
            .await
    }

    /// Opening one on Redis is a round trip, which can hang like any other.
    async fn store(&self, deadline: Deadline) -> Option<&Store> {
        if self.store.get().is_none() {
            let _ = self.store.set(deadline.bound(Store::open_default()).await?.ok()?);
        }
        self.store.get()
    }

    async fn read(&self, store: Option<&Store>, key: &str, deadline: Deadline) -> Found {
        match deadline.bound(store.ok_or(StoreError)?.get(key)).await {
            Some(Ok(None)) if key == BUNDLE_ENTRY => Ok(self.variables.deployed().await.map(String::into_bytes)),
            Some(Ok(value)) => Ok(value),
            Some(Err(_)) | None => Err(StoreError),
        }
    }
}

impl Host for Spin {
    type Body = Unread;

    async fn fetch(&self, request: &OriginRequest) -> Result<Response<Unread>, FetchError> {
        transfer::send(request).await
    }

    async fn read_body(&self, body: Unread, limit: usize) -> Result<Vec<u8>, FetchError> {
        transfer::read(body, limit).await
    }

    async fn data(&self, key: &str) -> Found {
        Box::pin(self.data_at_once(&[key], PATIENCE)).await.pop().ok_or(StoreError)?
    }

    async fn data_at_once(&self, keys: &[&str], patience: Duration) -> Vec<Found> {
        let deadline = Deadline::after(patience);
        let store = self.store(deadline).await;
        join_all(keys.iter().map(|key| self.read(store, key, deadline))).await
    }

    async fn remember(&self, key: &str, value: &[u8]) {
        let deadline = Deadline::after(PATIENCE);
        if let Some(store) = self.store(deadline).await {
            deadline.bound(store.set(key, value)).await;
        }
    }

    fn memory(&self) -> Option<&Memory> {
        Some(&self.memory)
    }

    fn log(&self, line: &str) {
        catgate_spin_shared::log(line);
    }
}
