//! The database. All of the SQL is here, as small typed methods of [`Tables`].

mod account_devices;
mod audit;
mod content_keys;
mod copy;
mod database;
mod devices;
mod documents;
mod engine;
mod probe;
mod products;
mod replicas;
mod schema;
mod service_state;
mod session_ids;
mod sessions;
mod shelf;
mod signing_keys;
mod streams;
mod subscriptions;
mod tables;
mod value;

pub use self::account_devices::AccountDevice;
pub use self::audit::{Head, Query};
pub use self::content_keys::{KeyInfo, Sealed, StoredKey};
pub use self::database::Database;
pub use self::devices::Lease;
pub use self::products::{Kind, Offline, Product};
pub use self::replicas::Replica;
pub use self::sessions::{Session, Terms};
pub use self::shelf::{Sealer, Shelf, TRUSTED_FOR};
pub use self::signing_keys::History;
pub use self::streams::{End, Stream, Why};
pub use self::subscriptions::Subscription;
pub use self::tables::Tables;
