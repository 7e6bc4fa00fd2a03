//! The two engines. Nothing outside this folder uses their crates.

mod address;
mod link;
mod postgres;
mod queue;
mod sqlite;
mod statements;
mod tls;
mod wire;

pub use self::postgres::{Lane, Postgres};
pub use self::sqlite::Sqlite;
pub use self::statements::Statements;
