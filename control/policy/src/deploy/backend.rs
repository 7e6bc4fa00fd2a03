//! The servers that the edge sends requests to, which Fastly and Spin must be told of beforehand.

use catgate_core::config::Bundle;
use catgate_core::url::{Site, UrlParts};
use catgate_core::{Destination, ORIGIN_TIMEOUT};

#[derive(Debug, PartialEq)]
pub struct Backend {
    /// Fastly's name for it.
    pub name: String,
    pub site: Site,
    /// Its `Host` header is signed, port and all.
    pub(super) is_signed: bool,
}

impl Backend {
    /// Each origin, and then any geo service.
    pub fn all(bundle: &Bundle) -> Vec<Self> {
        let origins = bundle
            .upstreams()
            .map(|origin| (origin.destination(), origin.url, origin.named.is_some_and(|named| named.sigv4.is_some())));
        let geo = bundle.geo.as_ref().map(|geo| (Destination::GeoService, geo.url.as_str(), false));
        let backend = |(destination, url, is_signed): (Destination, _, _)| {
            Some(Self { name: destination.backend().into(), site: UrlParts::split(url)?.site().ok()?, is_signed })
        };
        origins.chain(geo).filter_map(backend).collect()
    }

    pub(super) fn address(&self) -> &str {
        self.site.host.trim_matches(['[', ']'])
    }

    pub(super) fn port(&self) -> u16 {
        self.site.port.parse().unwrap_or(if self.site.scheme == "https" { 443 } else { 80 })
    }

    /// `[setup]` turns TLS on for port 443 and no other, and leaves the port out of `Host`.
    pub(super) fn suits_setup(&self) -> bool {
        (self.site.scheme == "https") == (self.port() == 443) && (!self.is_signed || self.site.port.is_empty())
    }

    /// The command that adds it to a Fastly service.
    pub(super) fn command(&self) -> String {
        let (name, address, port, host) = (&self.name, self.address(), self.port(), self.site.authority());
        let tls = format!(" --use-ssl --ssl-sni-hostname {address} --ssl-cert-hostname {address}");
        format!(
            "fastly service backend create --version latest --autoclone --name {name} --address {address} --port {port} \
             --override-host '{host}' --first-byte-timeout {}{}",
            ORIGIN_TIMEOUT.as_millis(),
            if self.site.scheme == "https" { &tls } else { "" }
        )
    }
}
