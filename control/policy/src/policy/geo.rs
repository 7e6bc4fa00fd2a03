//! The `[geo]` table.

use std::net::IpAddr;
use std::path::PathBuf;

use catgate_core::config::GeoService;
use catgate_core::location::{Location, NetworkKind};
use ipnet::IpNet;

use super::compiler::Compiler;
use super::settings::{Override, Text};
use crate::{Error, Result, mint, territory};

/// What the simulator answers look-ups from. None of it reaches a deployed edge.
#[derive(Clone, Debug, Default)]
pub struct LocalGeo {
    /// `.mmdb` files.
    pub databases: Vec<PathBuf>,
    overrides: Vec<(IpNet, Location)>,
}

impl LocalGeo {
    /// A service at `url`, with the default settings.
    pub fn service(url: &str) -> GeoService {
        // Half of the 1,024 entries that Spin's default store is documented to hold.
        GeoService {
            url: url.into(),
            auth: None,
            timeout_ms: 1000,
            cache_seconds: 300,
            cache_entries: 512,
            always: false,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.databases.is_empty() && self.overrides.is_empty()
    }

    /// The facts of the narrowest override that holds the address.
    pub fn override_for(&self, address: IpAddr) -> Location {
        let holding = self.overrides.iter().filter(|(network, _)| network.contains(&address));
        holding
            .max_by_key(|(network, _)| network.prefix_len())
            .map(|(_, location)| location.clone())
            .unwrap_or_default()
    }
}

impl Compiler<'_> {
    pub fn geo_service(&mut self) -> Result<Option<GeoService>> {
        let geo = &self.file.settings.geo;
        let Some(url) = &geo.service else {
            let has_settings = geo.auth.is_some()
                || geo.always_use_service
                || [&geo.timeout_ms, &geo.cache_seconds, &geo.cache_entries].iter().any(|set| set.is_some());
            return if has_settings {
                Err(Error::new("[geo] has settings for a service, and no `service`"))
            } else {
                Ok(None)
            };
        };
        let usual = LocalGeo::service(&self.base_url(url)?);
        Ok(Some(GeoService {
            auth: geo.auth.as_ref().map(|auth| self.origin_auth(auth)).transpose()?,
            timeout_ms: self.number(&geo.timeout_ms, usual.timeout_ms, 1..=10_000)?,
            cache_seconds: self.number(&geo.cache_seconds, usual.cache_seconds, 0..=86_400)?,
            cache_entries: self.number(&geo.cache_entries, usual.cache_entries, 0..=u32::MAX)?,
            always: geo.always_use_service,
            ..usual
        }))
    }

    pub fn local_geo(&mut self) -> Result<LocalGeo> {
        let geo = &self.file.settings.geo;
        // Only the simulator opens them, so that a machine that mints or deploys need not have them.
        let databases =
            geo.databases.iter().map(|name| self.read(name, |path| Ok(path.to_owned()))).collect::<Result<_>>()?;
        Ok(LocalGeo {
            databases,
            overrides: geo.overrides.iter().map(|entry| self.geo_override(entry)).collect::<Result<_>>()?,
        })
    }

    fn geo_override(&self, entry: &Override) -> Result<(IpNet, Location)> {
        let code = |text: &Option<Text>, parse: fn(&str) -> Result<String>| {
            text.as_ref().map(|text| parse(text.get_ref()).map_err(|error| self.file.locate(error, text))).transpose()
        };
        let network = entry.network.as_ref().map(|kind| match kind.get_ref().as_str() {
            "clean" => Ok(Vec::new()),
            name => (serde_json::from_value::<NetworkKind>(name.into()).map(|kind| vec![kind]))
                .map_err(|_| self.file.mistake(kind, "expected `clean`, `vpn`, `tor`, `hosting`, `proxy` or `relay`")),
        });
        territory::check_position(entry.latitude, entry.longitude)
            .map_err(|error| self.file.locate(error, &entry.ip))?;
        let location = Location {
            latitude: entry.latitude,
            longitude: entry.longitude,
            registered_country: code(&entry.registered_country, territory::parse_country)?,
            asn: entry.asn,
            network: network.transpose()?,
            ..territory::location_in(code(&entry.country, territory::parse)?.as_deref())
        };
        Ok((mint::parse_network(entry.ip.get_ref()).map_err(|error| self.file.locate(error, &entry.ip))?, location))
    }
}
