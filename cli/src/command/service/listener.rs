//! The flags that say how the service listens.

use std::net::SocketAddr;
use std::num::NonZeroU32;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use catgate_control::{Error, Result};
use catgate_service::{ContentKeys, Listening, Server, Service, TlsFiles};

use super::lines::Lines;
use crate::command::parse_period;
use crate::command::sim::parse_address;

const HEADING: &str = "Listening";

#[derive(clap::Args)]
pub struct ListenerArgs {
    /// The address to serve on; port 0 picks a free one
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:7677", value_parser = parse_address, help_heading = HEADING)]
    listen: SocketAddr,
    /// Serve the administrator's and the packager's routes, /health and /metrics here, and not on --listen
    #[arg(long, value_name = "ADDR", value_parser = parse_address, help_heading = HEADING)]
    admin_listen: Option<SocketAddr>,
    /// Speak TLS with this chain of certificates, in PEM; it is read again when it changes
    #[arg(long, value_name = "FILE", requires = "tls_key", help_heading = HEADING)]
    tls_cert: Option<PathBuf>,
    /// The certificate's private key, in PEM
    #[arg(long, value_name = "FILE", requires = "tls_cert", help_heading = HEADING)]
    tls_key: Option<PathBuf>,
    /// The requests that one address may send in a minute without a credential
    #[arg(long, value_name = "N", help_heading = HEADING)]
    rate_limit: Option<NonZeroU32>,
    /// Add a line of JSON for each request to this file, or with `-` to standard output
    #[arg(long, value_name = "FILE", help_heading = HEADING)]
    request_log: Option<PathBuf>,
    /// After SIGTERM, serve on for this long while /ready answers 503
    #[arg(long, value_name = "DURATION", default_value = "0s", value_parser = parse_period, help_heading = HEADING)]
    drain: i64,
}

impl ListenerArgs {
    /// Serves until it is interrupted. `announce` gets the scheme and the main address.
    pub fn serve(
        self,
        service: &Service,
        content: Option<Arc<ContentKeys>>,
        announce: impl FnOnce(&str, SocketAddr),
    ) -> Result<()> {
        let log = self.request_log.as_deref().map(|path| request_log(path, service)).transpose()?;
        let tls = self.tls_cert.zip(self.tls_key).map(|(certificate, key)| TlsFiles { certificate, key });
        let scheme = if tls.is_some() { "https" } else { "http" };
        if tls.is_none() && self.admin_listen.iter().chain([&self.listen]).any(|address| !address.ip().is_loopback()) {
            service.notice(
                "warning: the service speaks plain HTTP, and its requests carry credentials: \
                 give --tls-cert, or put TLS in front of it",
            );
        }
        let listening = Listening {
            admin_address: self.admin_listen,
            tls,
            rate_limit: self.rate_limit,
            request_log: log.as_ref().map(Lines::sink),
        };
        let server = Server::start_with(service, self.listen, content, listening)?;
        server.run_until_interrupted(Duration::from_secs(self.drain.unsigned_abs()), |server| {
            if let Some(address) = server.admin_address() {
                service.notice(&format!("admin routes, /health and /metrics are on {scheme}://{address}"));
            }
            announce(scheme, server.address());
        })
    }
}

fn request_log(path: &Path, service: &Service) -> Result<Lines> {
    let service = service.clone();
    let on_loss = move |lines| (0..lines).for_each(|_| service.count("request_log", "lost"));
    if path == Path::new("-") {
        return Ok(Lines::new(std::io::stdout(), on_loss));
    }
    let mut options = std::fs::File::options();
    // It holds viewers' addresses.
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o640);
    let file = options.append(true).create(true).open(path).map_err(|cause| Error::file("open", path, cause))?;
    Ok(Lines::new(file, on_loss))
}
