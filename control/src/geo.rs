//! Looking an address up in MaxMind databases, with the policy's overrides on top.

use std::net::IpAddr;

use catgate_core::geo::{Location, NetworkKind};
use maxminddb::{MaxMindDbError, Reader, geoip2};

use crate::policy::LocalGeo;
use crate::{Error, Result};

pub struct Geo {
    databases: Vec<Reader<Vec<u8>>>,
    local: LocalGeo,
}

impl Geo {
    pub fn open(local: &LocalGeo) -> Result<Self> {
        let databases = local
            .databases
            .iter()
            .map(|path| Reader::open_readfile(path).map_err(|cause| Error::file("read", path, cause)));
        Ok(Self { databases: databases.collect::<Result<_>>()?, local: local.clone() })
    }

    pub fn locate(&self, address: IpAddr) -> Result<Location> {
        let mut location = self.local.override_for(address);
        for database in
            self.databases.iter().filter(|database| address.is_ipv4() || database.metadata().ip_version == 6)
        {
            let found = read(database, address);
            location =
                fill(location, found.map_err(|cause| Error::new(format!("a geo database is damaged: {cause}")))?);
        }
        Ok(location)
    }
}

/// Takes from `further` only what `known` lacks. Regions belong with their country.
pub fn fill(known: Location, further: Location) -> Location {
    let is_same_country = known.country.is_none() || known.country == further.country;
    Location {
        regions: if known.regions.is_empty() && is_same_country { further.regions } else { known.regions },
        registered_country: known.registered_country.or(further.registered_country.filter(|_| is_same_country)),
        country: known.country.or(further.country),
        asn: known.asn.or(further.asn),
        network: known.network.or(further.network),
    }
}

fn read(database: &Reader<Vec<u8>>, address: IpAddr) -> std::result::Result<Location, MaxMindDbError> {
    let found = database.lookup(address)?;
    if database.metadata().database_type.contains("Anonymous") {
        let Some(flags) = found.decode::<geoip2::AnonymousIp>()? else {
            // The database lists no clean address, and knows nothing of those that are not on the internet.
            return Ok(Location { network: is_public(address).then(Vec::new), ..Location::default() });
        };
        let kinds = [
            (NetworkKind::Vpn, flags.is_anonymous_vpn),
            (NetworkKind::Tor, flags.is_tor_exit_node),
            (NetworkKind::Hosting, flags.is_hosting_provider),
            (NetworkKind::Proxy, flags.is_public_proxy.max(flags.is_residential_proxy)),
        ];
        let kinds = kinds.into_iter().filter(|&(_, flag)| flag == Some(true)).map(|(kind, _)| kind);
        return Ok(Location { network: Some(kinds.collect()), ..Location::default() });
    }
    // A Country record reads as a City record with no regions, and any record as an ASN record with no number.
    let asn = found.decode::<geoip2::Asn>()?.and_then(|record| record.autonomous_system_number);
    let Some(place) = found.decode::<geoip2::City>()? else { return Ok(Location::default()) };
    Ok(Location {
        country: place.country.iso_code.map(String::from),
        regions: place.subdivisions.iter().filter_map(|region| region.iso_code.map(String::from)).collect(),
        registered_country: place.registered_country.iso_code.map(String::from),
        asn,
        network: None,
    })
}

fn is_public(address: IpAddr) -> bool {
    let is_local = match address {
        IpAddr::V4(v4) => v4.is_private() || v4.is_link_local() || v4.is_documentation(),
        IpAddr::V6(v6) => v6.is_unique_local() || v6.is_unicast_link_local(),
    };
    !is_local && !address.is_loopback() && !address.is_unspecified()
}
