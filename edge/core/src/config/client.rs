//! The proxies between the viewer and the edge.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};

/// Headers that always end in a port, and put no brackets round an IPv6 address. Only the header's name can show that
/// `2001:db8::7:4431` is not an address as it stands.
const ENDING_IN_PORT: [&str; 1] = ["CloudFront-Viewer-Address"];

/// What stands between the viewer and the edge.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Client {
    /// Proxies that each append an address to `header`. With none, the header counts for nothing.
    pub trusted_hops: usize,
    pub header: Option<String>,
    /// The scheme that viewers use, where a proxy ends TLS.
    pub scheme: Option<String>,
}

impl Client {
    pub fn header(&self) -> &str {
        self.header.as_deref().unwrap_or("X-Forwarded-For")
    }

    /// What a proxy writes in the header for a viewer at this address.
    pub fn entry(&self, viewer: IpAddr) -> String {
        if self.ends_in_port() { format!("{viewer}:49152") } else { viewer.to_string() }
    }

    pub(crate) fn ends_in_port(&self) -> bool {
        ENDING_IN_PORT.iter().any(|name| name.eq_ignore_ascii_case(self.header()))
    }
}
