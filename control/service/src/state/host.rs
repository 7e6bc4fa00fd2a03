//! The service as a host of the core.

use std::net::IpAddr;
use std::sync::LazyLock;

use catgate_control::revocation::{HEAD_ENTRY, Snapshot};
use catgate_core::location::Location;
use catgate_core::{FetchError, Host, OriginRequest, Response, StoreError};

use super::live::Loaded;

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
    type Body = ureq::Body;

    async fn fetch(&self, request: &OriginRequest) -> Result<Response<ureq::Body>, FetchError> {
        let get = request.headers.iter().fold(AGENT.get(&request.url), |get, (name, value)| get.header(name, value));
        let (head, body) = get.config().timeout_global(Some(request.timeout)).build().call().map_err(why)?.into_parts();
        let headers = head.headers.iter().map(|(name, value)| (name, value.as_bytes())).collect();
        Ok(Response { status: head.status.as_u16(), headers, body })
    }

    async fn read_body(&self, body: ureq::Body, limit: usize) -> Result<Vec<u8>, FetchError> {
        body.into_with_config().limit(limit as u64 + 1).read_to_vec().map_err(why)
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
        ureq::Error::BodyExceedsLimit(_) => FetchError::TooLarge,
        _ => FetchError::Unreachable,
    }
}
