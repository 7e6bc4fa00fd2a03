//! A PostgreSQL URL. No message quotes it, since it may hold a password.

use std::io;
use std::net::{TcpStream, ToSocketAddrs};
use std::time::Duration;

use catgate_control::{Error, Result};
use percent_encoding::percent_decode_str;
use tokio_postgres::Config;
use tokio_postgres::config::{Host, SslMode};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::tls;
use super::wire::Socket;

const DEFAULT_PORT: u16 = 5432;
const DEFAULT_POOL_SIZE: usize = 16;
const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);

pub struct Address {
    pub config: Config,
    pub tls: MakeRustlsConnect,
    pub pool_size: usize,
    /// In the order in which they are tried.
    pub servers: Vec<Server>,
}

pub struct Server(Host, u16);

impl Address {
    pub fn parse(url: &str) -> Result<Self> {
        let url = url.trim();
        let (base, query) = url.split_once('?').unwrap_or((url, ""));
        let rest = base.strip_prefix("postgres://").or(base.strip_prefix("postgresql://"));
        let rest = rest.ok_or_else(|| invalid("it must start with postgres://"))?;
        // Or a part of the password would be taken for the host or an option, and be shown.
        let has_stray_at = query.split('&').any(|pair| pair.split('=').next().is_some_and(|name| name.contains('@')));
        if has_stray_at || rest.matches('@').count() > 1 {
            return Err(invalid("it has an `@` out of place"));
        }
        let (mut mode, mut roots, mut pool_size, mut others) = ("prefer", None, DEFAULT_POOL_SIZE, Vec::new());
        for pair in query.split('&').filter(|pair| !pair.is_empty()) {
            match pair.split_once('=') {
                Some(("sslmode", value)) => mode = value,
                Some(("sslrootcert", value)) => roots = Some(percent_decode_str(value).decode_utf8_lossy()),
                Some(("pool_size", value)) => {
                    let size = value.parse().ok().filter(|size| (1..=1000).contains(size));
                    pool_size = size.ok_or_else(|| invalid("`pool_size` takes a number from 1 to 1000"))?;
                }
                _ => others.push(pair),
            }
        }
        let mut config: Config = format!("{base}?{}", others.join("&")).parse().map_err(|cause| {
            invalid(&std::error::Error::source(&cause).map_or_else(|| "it does not parse".into(), ToString::to_string))
        })?;
        config.ssl_mode(match mode {
            "disable" => SslMode::Disable,
            "prefer" if roots.is_none() => SslMode::Prefer,
            "prefer" | "require" | "verify-ca" | "verify-full" => SslMode::Require,
            _ => return Err(invalid("`sslmode` takes disable, prefer, require, verify-ca or verify-full")),
        });
        if let (None, Ok(password)) = (config.get_password(), std::env::var("PGPASSWORD")) {
            config.password(password);
        }
        if config.get_application_name().is_none() {
            config.application_name("catgate");
        }
        let port = |index| *config.get_ports().get(index).or(config.get_ports().first()).unwrap_or(&DEFAULT_PORT);
        let servers = config.get_hosts().iter().enumerate().map(|(index, host)| Server(host.clone(), port(index)));
        let servers: Vec<_> = servers.collect();
        if servers.is_empty() {
            return Err(invalid("it names no host"));
        }
        Ok(Self { tls: tls::connector(mode, roots.as_deref())?, config, pool_size, servers })
    }

    pub fn connect_timeout(&self) -> Duration {
        *self.config.get_connect_timeout().unwrap_or(&CONNECT_TIMEOUT)
    }
}

impl std::fmt::Display for Address {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let servers: Vec<_> = self.servers.iter().map(Server::to_string).collect();
        write!(formatter, "postgres://{}/{}", servers.join(","), self.config.get_dbname().unwrap_or_default())
    }
}

impl Server {
    /// The name that its certificate must bear.
    pub fn name(&self) -> &str {
        if let Host::Tcp(name) = &self.0 { name } else { "localhost" }
    }

    pub fn reach(&self, timeout: Duration) -> io::Result<Box<dyn Socket>> {
        #[cfg(unix)]
        if let Host::Unix(folder) = &self.0 {
            return Ok(Box::new(std::os::unix::net::UnixStream::connect(folder.join(format!(".s.PGSQL.{}", self.1)))?));
        }
        let mut outcome = Err(io::Error::other("the name has no address"));
        for address in (self.name(), self.1).to_socket_addrs()? {
            outcome = outcome.or_else(|_| TcpStream::connect_timeout(&address, timeout));
        }
        let stream = outcome?;
        stream.set_nodelay(true)?;
        Ok(Box::new(stream))
    }
}

impl std::fmt::Display for Server {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "{}:{}", self.name(), self.1)
    }
}

fn invalid(cause: &str) -> Error {
    Error::new(format!("cannot use the database's URL: {cause}")).help(
        "write it as postgres://USER:PASSWORD@HOST:PORT/NAME, with any `@`, `?` or `%` in the password percent-encoded",
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn neither_a_name_nor_an_error_shows_the_password() {
        let shown = |url: &str| Address::parse(url).map_or_else(|error| error.to_line(), |address| address.to_string());
        assert_eq!(shown(" postgresql://me:SECRET@a,b:6/films?pool_size=2\n"), "postgres://a:5432,b:6/films");
        for (url, cause) in [
            ("mysql://me:SECRET@a/films", "must start with"),
            ("postgres://me:SECRET@SECRET@a/films", "out of place"),
            ("postgres://me:SECRET?SECRET@a/films", "out of place"),
            ("postgres://me:SECRET@a:x/films", "port"),
            ("postgres://me:SECRET@a/films?sslmode=SECRET", "`sslmode` takes"),
            ("postgres://me:SECRET@a/films?pool_size=0", "`pool_size` takes"),
            ("postgres://me:SECRET@a/films?sslrootcert=absent.pem", "absent.pem"),
            ("postgres:///films?password=SECRET", "no host"),
        ] {
            assert!(shown(url).contains(cause) && !shown(url).contains("SECRET"), "{}", shown(url));
        }
    }
}
