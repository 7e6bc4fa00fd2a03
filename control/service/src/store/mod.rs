//! The database. All of the SQL is here, as small typed methods of [`Tables`].

mod audit;
mod content_keys;
mod database;
mod devices;
mod products;
mod service_state;
mod sessions;
mod signing_keys;
mod subscriptions;
mod tables;

pub use self::audit::{Head, Query};
pub use self::content_keys::{KeyInfo, Sealed, StoredKey};
pub use self::database::{CONTENT_SCHEMA, Database, SERVICE_SCHEMA};
pub use self::devices::Lease;
pub use self::products::{Kind, Offline, Product};
pub use self::sessions::{Session, Terms};
pub use self::signing_keys::History;
pub use self::subscriptions::Subscription;
pub use self::tables::Tables;
