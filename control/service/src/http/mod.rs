//! The service over HTTP.

mod callers;
mod cors;
mod extract;
mod manage;
mod metrics;
mod refusal;
mod router;
mod routes;
mod server;
mod viewers;

pub use self::server::Server;
