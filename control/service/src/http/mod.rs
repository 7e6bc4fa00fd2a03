//! The service over HTTP.

mod around;
mod callers;
mod connections;
mod cors;
mod describe;
mod extract;
mod front;
mod listener;
mod listening;
mod metrics;
mod openapi;
mod probe;
mod rates;
mod refusal;
mod route;
mod router;
mod routes;
mod server;
mod signals;
mod tls;
mod vitals;

pub use self::listening::{Listening, TlsFiles};
pub use self::server::Server;
