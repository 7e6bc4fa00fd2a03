//! HTTP to one site: never in the clear beyond this machine, never redirected, and bounded in time and size.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use catgate_control::{Error, Result};
use ureq::http::{Request, Response, Uri};
use ureq::tls::{Certificate, TlsConfig};
use ureq::{Agent, AsSendBody};

use crate::failure::{Attempt, Failure};

pub(crate) struct Site {
    agent: Agent,
    /// The scheme, host and port. The rest of a URL can hold a secret, so messages leave it out.
    pub name: String,
}

impl Site {
    pub fn of(url: &str, timeout: Duration) -> Result<Self> {
        let invalid = || Error::new("expected a URL that starts with https://, with no password in it");
        let url: Uri = url.parse().map_err(|_| invalid())?;
        let (scheme, authority) = url.scheme_str().zip(url.authority()).ok_or_else(invalid)?;
        if authority.as_str().contains('@') {
            return Err(invalid());
        }
        let (name, host) = (format!("{scheme}://{authority}"), authority.host().trim_matches(['[', ']']));
        let is_local = host == "localhost" || host.parse().is_ok_and(|address: IpAddr| address.is_loopback());
        let mut config = Agent::config_builder()
            .http_status_as_error(false)
            .max_redirects(0)
            .timeout_global(Some(timeout))
            .user_agent(concat!("catgate/", env!("CARGO_PKG_VERSION")));
        if is_local {
            config = config.proxy(None);
        }
        match scheme {
            "https" => config = config.tls_config(tls()),
            "http" if is_local => {}
            "http" => return Err(Error::new(format!("{name} is not on loopback, so it needs https://"))),
            _ => return Err(invalid()),
        }
        Ok(Self { agent: config.build().into(), name })
    }

    /// Any status is an answer. A body of `limit` bytes or more is a failure.
    pub fn send(
        &self,
        request: ureq::http::Result<Request<impl AsSendBody>>,
        limit: u64,
    ) -> Attempt<Response<Vec<u8>>> {
        let request =
            request.map_err(|cause| Error::new(format!("cannot make a request to {}: {cause}", self.name)))?;
        let failed = |cause| match cause {
            ureq::Error::BodyExceedsLimit(_) => {
                Failure::passing(format!("the answer from {} is too long: the limit is {limit} bytes", self.name))
            }
            cause => Failure::passing(format!("no answer from {}: {cause}", self.name)),
        };
        let (head, body) = self.agent.run(request).map_err(failed)?.into_parts();
        Ok(Response::from_parts(head, body.into_with_config().limit(limit).read_to_vec().map_err(failed)?))
    }

    pub fn json<T: serde::de::DeserializeOwned>(&self, response: &Response<Vec<u8>>) -> Attempt<T> {
        serde_json::from_slice(response.body())
            .map_err(|_| Failure::passing(format!("the answer from {} is not the JSON that was expected", self.name)))
    }
}

/// Trusts the system's roots, or those that `SSL_CERT_FILE` names.
#[expect(deprecated, reason = "ring lacks post-quantum key exchange, and builds in a fraction of the time of aws-lc")]
pub fn tls() -> TlsConfig {
    let roots = rustls_native_certs::load_native_certs().certs;
    TlsConfig::builder()
        .unversioned_rustls_crypto_provider(Arc::new(rustls::crypto::ring::default_provider()))
        .root_certs(roots.iter().map(|root| Certificate::from_der(root).to_owned()).into())
        .build()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Making a site opens no connection.
    #[test]
    fn plain_http_is_for_loopback_only() {
        let is_taken = |url| Site::of(url, Duration::ZERO).is_ok();
        assert!(
            ["http://127.0.0.1:1/a", "http://[::1]:1", "http://localhost", "https://a.invalid/"]
                .into_iter()
                .all(is_taken)
        );
        let refused =
            ["http://a.invalid", "http://127.0.0.1.invalid", "https://me:pw@a.invalid", "ftp://localhost", "keys.json"];
        assert!(!refused.into_iter().any(is_taken));
    }
}
