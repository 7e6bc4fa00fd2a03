//! Fastly's facts about an address, in the core's terms.

use std::net::IpAddr;

use catgate_core::location::{Location, NetworkKind};
use catgate_core::order::sort_few;
use fastly::geo::{Geo, ProxyDescription, ProxyType, geo_lookup};

pub fn locate(address: IpAddr, client: &fastly::Request) -> Location {
    let mut location = geo_lookup(address).as_ref().map(from_geo).unwrap_or_default();
    // These flags describe the connection, so they say nothing of a viewer behind a proxy.
    if client.get_client_ip_addr().is_some_and(|peer| peer.to_canonical() == address)
        && let Some(flagged) = flagged_kinds(client)
    {
        location.network.get_or_insert_default().extend(flagged);
    }
    if let Some(kinds) = &mut location.network {
        sort_few(kinds, |&kind| kind);
        kinds.dedup();
    }
    location
}

fn from_geo(geo: &Geo) -> Location {
    // Unknown text is `?` or `**`, and `ZZ` is the code for an unknown country.
    let country = Some(geo.country_code())
        .filter(|&code| code.len() == 2 && code.bytes().all(|byte| byte.is_ascii_alphabetic()) && code != "ZZ");
    let region = geo.region().filter(|code| (1..=3).contains(&code.len()) && code.chars().all(char::is_alphanumeric));
    let kinds = proxy_kinds(geo);
    Location {
        country: country.map(str::to_ascii_uppercase),
        regions: region.map(str::to_ascii_uppercase).into_iter().collect(),
        asn: Some(geo.as_number()).filter(|&number| number != 0),
        registered_country: None,
        // "No known proxy" means clean only for an address that the database knows.
        network: (country.is_some() || !kinds.is_empty()).then_some(kinds),
        // The core takes 0, 0 for unknown, as Fastly means it.
        latitude: country.map(|_| geo.latitude()),
        longitude: country.map(|_| geo.longitude()),
    }
}

fn proxy_kinds(geo: &Geo) -> Vec<NetworkKind> {
    let described = match geo.proxy_description() {
        ProxyDescription::Vpn => Some(NetworkKind::Vpn),
        ProxyDescription::TorExit | ProxyDescription::TorRelay => Some(NetworkKind::Tor),
        ProxyDescription::Cloud => Some(NetworkKind::Hosting),
        ProxyDescription::Dns => Some(NetworkKind::Proxy),
        ProxyDescription::Other(name) if name == "apple" || name == "google" => Some(NetworkKind::Relay),
        _ => None,
    };
    let typed = match geo.proxy_type() {
        ProxyType::Hosting => Some(NetworkKind::Hosting),
        // VPNs and Tor have this type too, and are not "another proxy" as well.
        ProxyType::Anonymous if !matches!(described, Some(NetworkKind::Vpn | NetworkKind::Tor)) => {
            Some(NetworkKind::Proxy)
        }
        ProxyType::Other(name) if name == "consumer-privacy" => Some(NetworkKind::Relay),
        _ => None,
    };
    described.into_iter().chain(typed).collect()
}

/// `None` unless the service has Fastly's VPN and proxy detection.
fn flagged_kinds(client: &fastly::Request) -> Option<Vec<NetworkKind>> {
    let data = client.get_vpn_proxy_data()?;
    let flags = [
        (data.is_anonymous_vpn || data.is_proxy_over_vpn || data.is_vpn_datacenter, NetworkKind::Vpn),
        (data.is_tor_exit_node, NetworkKind::Tor),
        (data.is_hosting_provider, NetworkKind::Hosting),
        (data.is_public_proxy || data.is_residential_proxy || data.is_smart_dns_proxy, NetworkKind::Proxy),
        (data.is_relay_proxy, NetworkKind::Relay),
    ];
    let kinds: Vec<_> = flags.into_iter().filter_map(|(is_set, kind)| is_set.then_some(kind)).collect();
    Some(if kinds.is_empty() && data.is_anonymous { vec![NetworkKind::Proxy] } else { kinds })
}
