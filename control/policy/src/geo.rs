//! Looking an address up in `.mmdb` databases, with the policy's overrides on top.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Display;
use std::net::IpAddr;
use std::path::Path;

use catgate_core::location::{Location, NetworkKind};
use catgate_core::text::quoted;
use maxminddb::{Reader, WithinOptions};
use serde::Deserialize;
use serde_json::Value;

use crate::policy::LocalGeo;
use crate::{Error, Result};

/// The records that are read to learn a database's layout.
const SAMPLED: usize = 1000;
const FLAGS: [(NetworkKind, &[&str]); 5] = [
    (NetworkKind::Vpn, &["is_anonymous_vpn", "is_vpn", "vpn"]),
    (NetworkKind::Tor, &["is_tor_exit_node", "is_tor", "tor"]),
    (NetworkKind::Hosting, &["is_hosting_provider", "is_hosting", "hosting"]),
    (NetworkKind::Proxy, &["is_public_proxy", "is_residential_proxy", "is_proxy", "proxy"]),
    (NetworkKind::Relay, &["is_relay", "relay"]),
];

pub struct Geo {
    databases: Vec<Database>,
    local: LocalGeo,
}

struct Database {
    reader: Reader<Vec<u8>>,
    /// It lists only addresses that hide their viewer.
    lists_hiding: bool,
}

impl Geo {
    pub fn open(local: &LocalGeo) -> Result<Self> {
        let databases = local.databases.iter().map(|path| Database::open(path));
        Ok(Self { databases: databases.collect::<Result<_>>()?, local: local.clone() })
    }

    pub fn locate(&self, address: IpAddr) -> Result<Location> {
        self.databases.iter().try_fold(self.local.override_for(address), |known, database| {
            Ok(fill(known, database.locate(address).map_err(|error| error.context("a geo database is damaged"))?))
        })
    }
}

/// Takes from `further` only what `known` lacks. Regions and positions belong with their country.
pub fn fill(known: Location, further: Location) -> Location {
    let is_same_country = known.country.is_none() || known.country == further.country;
    let placed = if known.position().is_none() && is_same_country { &further } else { &known };
    Location {
        latitude: placed.latitude,
        longitude: placed.longitude,
        regions: if known.regions.is_empty() && is_same_country { further.regions } else { known.regions },
        registered_country: known.registered_country.or(further.registered_country.filter(|_| is_same_country)),
        country: known.country.or(further.country),
        asn: known.asn.or(further.asn),
        network: known.network.or(further.network),
    }
}

impl Database {
    /// Refuses one whose records give no fact that a rule uses, since every viewer would then be refused.
    fn open(path: &Path) -> Result<Self> {
        let failed = |cause: &dyn Display| Error::file("read", path, cause);
        let reader = Reader::open_readfile(path).map_err(|cause| failed(&cause))?;
        let kind = reader.metadata().database_type.clone();
        // MaxMind's own layouts are known, even those that hold nothing of use.
        if kind.starts_with("GeoIP") || kind.starts_with("GeoLite") || kind.contains("Anonymous") {
            return Ok(Self { reader, lists_hiding: kind.contains("Anonymous") });
        }
        let (mut facts, mut keys) = (Location::default(), BTreeSet::new());
        for found in reader.networks(WithinOptions::default()).map_err(|cause| failed(&cause))?.take(SAMPLED) {
            let record = found.and_then(|found| found.decode::<Record>()).map_err(|cause| failed(&cause))?;
            let record = record.unwrap_or_default();
            facts = fill(facts, record.location().map_err(|cause| failed(&cause))?);
            keys.extend(record.0.into_keys());
        }
        if facts == Location::default() {
            let (kind, keys) = (quoted(&kind), Vec::from_iter(keys.iter().take(12).map(|key| quoted(key))).join(", "));
            return Err(failed(&format!("a database of type {kind} gives no country, AS number or kind of network"))
                .help(format!("catgate reads keys such as `country_code`, `asn` and `is_vpn`, and this has {keys}")));
        }
        Ok(Self { reader, lists_hiding: facts.network.is_some() && facts.country.is_none() && facts.asn.is_none() })
    }

    fn locate(&self, address: IpAddr) -> Result<Location> {
        if address.is_ipv6() && self.reader.metadata().ip_version != 6 {
            return Ok(Location::default());
        }
        let record = self.reader.lookup(address).and_then(|found| found.decode::<Record>());
        let record = record.map_err(|cause| Error::new(cause.to_string()))?;
        // Such a database lists no clean address, and knows nothing of those that are not on the internet.
        let is_clean = self.lists_hiding && (record.is_some() || is_public(address));
        let location = record.unwrap_or_default().location()?;
        Ok(Location { network: location.network.or(is_clean.then(Vec::new)), ..location })
    }
}

/// MaxMind nests its facts, as `{"country": {"iso_code": "SE"}}`. Others are flat, as `{"country_code": "SE"}`.
#[derive(Default, Deserialize)]
#[serde(transparent)]
struct Record(BTreeMap<String, Value>);

impl Record {
    fn location(&self) -> Result<Location> {
        let asn = self.among(&["autonomous_system_number", "asn"]).find_map(|asn| match asn {
            Value::String(text) => text.trim_start_matches("AS").parse().ok(),
            number => number.as_u64()?.try_into().ok(),
        });
        let nested = self.among(&["subdivisions"]).filter_map(Value::as_array).flatten();
        let regions = nested.chain(self.among(&["region_code"])).filter_map(code);
        let is_set = |flag: &Value| *flag == true || *flag == "true" || *flag == 1;
        // A database that flags only hosting cannot vouch that an address is no VPN's.
        let knows_vpns = self.among(FLAGS[0].1).next().is_some();
        let kinds = FLAGS.iter().filter(|(_, keys)| self.among(keys).any(is_set)).map(|&(kind, _)| kind);
        let kinds: Vec<_> = kinds.collect();
        Ok(Location {
            country: self.country(&["country_code", "country_iso_code", "country"])?,
            regions: regions.map(|region| region.rsplit('-').next().unwrap_or(region).to_uppercase()).collect(),
            registered_country: self.country(&["registered_country"])?,
            asn,
            network: (knows_vpns || !kinds.is_empty()).then_some(kinds),
            latitude: self.degrees(&["latitude", "lat"]),
            longitude: self.degrees(&["longitude", "lng"]),
        })
    }

    fn degrees(&self, keys: &[&str]) -> Option<f64> {
        let nested = self.among(&["location"]).flat_map(|location| keys.iter().filter_map(|key| location.get(key)));
        nested.chain(self.among(keys)).find_map(|degrees| degrees.as_f64().or_else(|| degrees.as_str()?.parse().ok()))
    }

    fn country(&self, keys: &[&str]) -> Result<Option<String>> {
        match self.among(keys).find_map(code) {
            Some(name) if name.len() != 2 => {
                Err(Error::new(format!("it gives a country as {}, and not as a code such as `SE`", quoted(name))))
            }
            code => Ok(code.map(str::to_uppercase)),
        }
    }

    fn among(&self, keys: &[&str]) -> impl Iterator<Item = &Value> {
        keys.iter().filter_map(|key| self.0.get(*key))
    }
}

fn code(place: &Value) -> Option<&str> {
    place.as_str().or(place["iso_code"].as_str()).filter(|code| !["", "-"].contains(code))
}

fn is_public(address: IpAddr) -> bool {
    let is_local = match address {
        IpAddr::V4(v4) => v4.is_private() || v4.is_link_local() || v4.is_documentation(),
        IpAddr::V6(v6) => v6.is_unique_local() || v6.is_unicast_link_local(),
    };
    !is_local && !address.is_loopback() && !address.is_unspecified()
}
