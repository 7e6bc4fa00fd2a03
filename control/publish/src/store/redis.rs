//! The Redis behind Spin's key-value store. Spin reads each key with a plain `GET`, under the name that the guest asks for.

use std::time::Duration;

use catgate_control::{Error, Result};
use redis::{Client, Connection, ErrorKind, RedisError, RedisResult};

use super::{Change, Found, Store};
use crate::credential::Credential;
use crate::failure::{Attempt, Failure};

const TIMEOUT: Duration = Duration::from_secs(15);

pub(super) struct Redis {
    client: Client,
    /// The connection of the last read, which watches what it read.
    watching: Option<Connection>,
}

impl Redis {
    pub fn new(url: &Credential) -> Result<Self> {
        // The client's own message can quote the URL.
        let client = Client::open(url.reveal()).map_err(|_| {
            Error::new("the Redis URL cannot be read").help(
                "write redis://[USER:PASSWORD@]HOST[:PORT][/DB], or rediss:// for TLS, and percent-encode the password",
            )
        })?;
        Ok(Self { client, watching: None })
    }

    fn connect(&self) -> RedisResult<Connection> {
        let connection = self.client.get_connection_with_timeout(TIMEOUT)?;
        connection.set_read_timeout(Some(TIMEOUT))?;
        connection.set_write_timeout(Some(TIMEOUT))?;
        Ok(connection)
    }

    fn watch(&mut self, connection: Option<Connection>) -> RedisResult<[Option<Vec<u8>>; 3]> {
        let mut connection = connection.map_or_else(|| self.connect(), Ok)?;
        let mut commands = redis::pipe();
        commands.cmd("UNWATCH").ignore().cmd("WATCH").arg(&Found::ENTRIES).ignore();
        for key in Found::ENTRIES {
            commands.cmd("GET").arg(key);
        }
        let (ledger, head, bundle) = commands.query(&mut connection)?;
        self.watching = Some(connection);
        Ok([ledger, head, bundle])
    }

    fn failure(&self, cause: &RedisError) -> Failure {
        let message = format!("Redis at {}: {cause}", self.client.get_connection_info().addr());
        if cause.kind() == ErrorKind::AuthenticationFailed
            || ["NOAUTH", "NOPERM"].iter().any(|code| message.contains(code))
        {
            let help = "check the URL's user and password; they need GET, MSET, WATCH, UNWATCH, MULTI and EXEC";
            return Error::new(message).help(help).into();
        }
        if message.contains("certificate") {
            return Error::new(message).help("for a private authority, name its PEM file in SSL_CERT_FILE").into();
        }
        Failure::passing(message)
    }
}

impl Store for Redis {
    fn read(&mut self) -> Attempt<Found> {
        // A server may close a connection that was idle, which is no failure.
        let kept = self.watching.take().and_then(|connection| self.watch(Some(connection)).ok());
        let values = kept.map_or_else(|| self.watch(None), Ok).map_err(|cause| self.failure(&cause))?;
        let info = self.client.get_connection_info();
        let name = format!("spin {} {}", info.addr(), info.redis_settings().db());
        Ok(Found::from_entries(name, values.map(text)))
    }

    fn entry(&mut self, key: &str) -> Attempt<Option<String>> {
        let connection = self.watching.as_mut().ok_or_else(Failure::overtaken)?;
        let value: RedisResult<_> = redis::cmd("GET").arg(key).query(connection);
        value.map(text).map_err(|cause| self.failure(&cause))
    }

    fn write(&mut self, change: &Change) -> Attempt<()> {
        let mut connection = self.watching.take().ok_or_else(Failure::overtaken)?;
        let ledger = change.ledger.to_json();
        let done: RedisResult<Option<()>> =
            redis::pipe().atomic().cmd("MSET").arg(change.entries(&ledger)).ignore().query(&mut connection);
        let done = done.map_err(|cause| self.failure(&cause))?;
        self.watching = Some(connection);
        done.ok_or_else(Failure::overtaken)
    }
}

fn text(value: Option<Vec<u8>>) -> Option<String> {
    Some(String::from_utf8_lossy(&value?).into_owned())
}
