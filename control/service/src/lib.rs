//! The token service, with its content keys, entitlements and licences.
//!
//! `http` calls the domain modules, which call `store`. Each module uses only those listed below it:
//!
//! - `backup`: taking everything, and proving that it comes back
//! - `http`: routes, and the listener
//! - `upkeep`: starting, and what is done every second
//! - `replicas`: moving a folder into PostgreSQL, attaching to it, and who else is running
//! - `retention`, `erasure`: deleting what has passed its time, and an account on request
//! - `licences`: giving content keys to viewers
//! - `revoking`: batches, undoing, and the back end's sign-outs
//! - `revocations`: revoking, and auditing the journal
//! - `tokens`: minting, refreshing and judging
//! - `streams`: limits on an account's streams and devices
//! - `keys`: the signing keys and their rotation
//! - `state`: what a running service holds in memory
//! - `entitlements`: products, subscriptions, and who may watch what
//! - `content`: content keys, and the master keys that seal them
//! - `accounts`, `audit`, `credentials`, `home`: pseudonyms, the audit trail, callers' secrets, the service's files
//! - `store`: the database, and all of the SQL
//! - `base`: errors, settings, the clock
//!
//! The methods of [`Service`] block. A handler calls them inside [`Service::blocking`].
//! This crate is internal to catgate, so its interface may change.

pub mod accounts;
pub mod audit;
pub mod backup;
mod base;
mod content;
pub mod credentials;
mod entitlements;
mod erasure;
mod home;
mod http;
mod keys;
mod licences;
pub mod replicas;
mod retention;
mod revocations;
mod revoking;
mod state;
mod store;
mod streams;
mod tokens;
mod upkeep;

pub use self::base::{ApiError, ApiResult, AtLimit, Clock, Limits, Retention, Settings};
pub use self::content::{HLS_ROUTE, Transaction, TransitKey, Vault};
pub use self::credentials::{ADMIN_CREDENTIAL, BACKEND_CREDENTIAL};
pub use self::entitlements::Period;
pub use self::erasure::{Erasure, erase};
pub use self::home::Home;
pub use self::http::{Listening, Server, TlsFiles};
pub use self::licences::ContentKeys;
pub use self::revocations::RevokeRequest;
pub use self::state::{Service, recall_audited};
pub use self::store::{Database, Kind, Offline, Product, Subscription};
pub use self::tokens::{Issued, MintRequest, RefreshRequest, Verdict, Viewer};

#[cfg(test)]
mod tests {
    use std::path::Path;

    #[test]
    fn only_the_store_has_sql() {
        let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
        let (mut paths, mut with_sql) = (vec![source.clone()], Vec::new());
        while let Some(path) = paths.pop() {
            if path.is_dir() {
                paths.extend(path.read_dir().unwrap().map(|entry| entry.unwrap().path()));
                continue;
            }
            let text = std::fs::read_to_string(&path).unwrap();
            // This test's own list is not SQL.
            let text = text.split("fn only_the_store_has_sql").next().unwrap();
            if ["rusqlite", "SELECT ", "INSERT ", "UPDATE ", "DELETE FROM", "CREATE ", "PRAGMA "]
                .iter()
                .any(|word| text.contains(word))
            {
                with_sql.push(path);
            }
        }
        let (inside, outside): (Vec<_>, Vec<_>) =
            with_sql.iter().partition(|path| path.starts_with(source.join("store")));
        assert!(!inside.is_empty() && outside.is_empty(), "SQL outside the store: {outside:?}");
    }
}
