//! How the service is to listen.

use std::net::SocketAddr;
use std::num::NonZeroU32;
use std::path::PathBuf;
use std::sync::Arc;

type Sink = Arc<dyn Fn(&str) + Send + Sync>;

/// `docs/guides/production.md` explains each setting under its flag. By default all are off.
#[derive(Clone, Default)]
pub struct Listening {
    /// For the administrator's and the packager's routes, health and metrics.
    pub admin_address: Option<SocketAddr>,
    pub tls: Option<TlsFiles>,
    /// Requests a minute from one address, for callers with no credential.
    pub rate_limit: Option<NonZeroU32>,
    /// Takes a line of JSON for each request. It must not block.
    pub request_log: Option<Sink>,
}

/// PEM files.
#[derive(Clone)]
pub struct TlsFiles {
    pub certificate: PathBuf,
    pub key: PathBuf,
}
