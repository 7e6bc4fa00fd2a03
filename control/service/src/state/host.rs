//! The service as a host of the core.

use std::io::Read;
use std::net::IpAddr;
use std::sync::LazyLock;

use catgate_control::revocation::{HEAD_ENTRY, Snapshot};
use catgate_core::location::Location;
use catgate_core::{FetchError, Host, OriginRequest, Response, StoreError};

use super::live::Loaded;

/// More than the core takes of a geo service's answer.
const MOST_READ: u64 = 64 * 1024;

/// For the policy's geo service, which is all that the core fetches here.
static AGENT: LazyLock<ureq::Agent> = LazyLock::new(|| {
    let config = ureq::Agent::config_builder().tls_config(catgate_publish::tls()).proxy(None);
    config.max_redirects(0).http_status_as_error(false).build().into()
});

impl Loaded {
    pub fn host<'a>(&'a self, revoked: Option<&'a Snapshot>) -> Native<'a> {
        Native { loaded: self, revoked }
    }
}

pub(crate) struct Native<'a> {
    loaded: &'a Loaded,
    revoked: Option<&'a Snapshot>,
}

impl Host for Native<'_> {
    type Body = Vec<u8>;

    /// With its body, so that a service which stalls after its headers counts as silent.
    async fn fetch(&self, request: &OriginRequest) -> Result<Response<Vec<u8>>, FetchError> {
        let get = request.headers.iter().fold(AGENT.get(&request.url), |get, (name, value)| get.header(name, value));
        let (head, body) = self.loaded.geo_line.call(|| {
            let answer = get.config().timeout_global(Some(request.timeout)).build().call().map_err(why)?;
            let ((head, body), mut bytes) = (answer.into_parts(), Vec::new());
            body.into_reader().take(MOST_READ).read_to_end(&mut bytes).map_err(|cause| why(cause.into()))?;
            Ok((head, bytes))
        })?;
        let headers = head.headers.iter().map(|(name, value)| (name, value.as_bytes())).collect();
        Ok(Response { status: head.status.as_u16(), headers, body })
    }

    async fn read_body(&self, body: Vec<u8>, limit: usize) -> Result<Vec<u8>, FetchError> {
        if body.len() > limit { Err(FetchError::TooLarge) } else { Ok(body) }
    }

    async fn data(&self, key: &str) -> Result<Option<Vec<u8>>, StoreError> {
        let entry = match self.revoked {
            Some(snapshot) if key == HEAD_ENTRY => Some(snapshot.head(None)),
            _ => self.loaded.policy.data.get(key).cloned(),
        };
        Ok(entry.map(String::into_bytes))
    }

    /// With no databases, the core goes on to the policy's geo service. With neither, nothing is known.
    async fn locate(&self, address: IpAddr) -> Option<Location> {
        match &self.loaded.geo {
            Some(geo) => geo.locate(address).ok(),
            None => self.loaded.policy.bundle.geo.is_none().then(Location::default),
        }
    }

    fn log(&self, _: &str) {}
}

fn why(error: ureq::Error) -> FetchError {
    match error {
        ureq::Error::Timeout(_) => FetchError::Timeout,
        _ => FetchError::Unreachable,
    }
}
