//! The token service. `docs/service.md` describes it.
//!
//! The methods of [`Service`] block. A handler calls them inside [`Service::blocking`].
//! This crate is internal to catgate: `docs/compatibility.md` lists the interfaces that stay stable.

pub mod accounts;
pub mod audit;
mod clock;
mod credentials;
mod database;
mod error;
mod home;
mod homes;
mod host;
mod http;
mod judge;
mod keys;
mod live;
mod revocations;
mod service;
mod tokens;

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

pub use self::clock::Clock;
pub use self::credentials::{ADMIN_CREDENTIAL, Admin, BACKEND_CREDENTIAL, Backend, Credential};
pub use self::database::Database;
pub use self::error::{ApiError, ApiResult};
pub use self::home::Home;
pub use self::http::{JsonBody, Params, Server};
pub use self::judge::{Verdict, Viewer};
pub use self::keys::has_held_key;
pub use self::revocations::{RevokeRequest, recall_audited};
pub use self::service::{Service, Settings};
pub use self::tokens::{Ends, Issued, MintRequest, Playback, RefreshRequest};

/// What another crate adds to the service.
pub trait Extension: Send + Sync + 'static {
    /// Further routes. They share the service's limits on bodies, its metrics and its log of failures.
    fn routes(self: Arc<Self>) -> axum::Router<Service>;

    /// Called before each mint and each refresh, where it may block. An error is sent as the answer.
    fn admit(&self, playback: &Playback) -> ApiResult<Ends>;

    /// Called in the write that records the token, so that what it changes holds only if the token is handed out.
    fn hand_out(&self, db: &rusqlite::Connection, playback: &Playback) -> ApiResult<()>;
}

/// Nothing under these locks is left half changed, so a poisoned one is still sound.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
