//! Viceroy, Fastly's local runtime.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::path::Path;
use std::process::Command;

use catgate_core::location::{Location, NetworkKind};
use serde_json::json;

use super::Server;
use crate::tools;

/// Runs the folder as `catgate build` says to.
pub fn start(folder: &Path) -> Server {
    let mut command = Command::new(tools::installed("viceroy-0.22.0/bin/viceroy"));
    command.args(["serve", "-C", "fastly.toml", "bin/main.wasm", "--addr", "127.0.0.1:0"]).current_dir(folder);
    command.env("RUST_LOG", "error,viceroy_lib::service=info").env("NO_COLOR", "1");
    Server::start(&mut command, "catgate_log :: ", |line| {
        line.split_once("Listening on http://127.0.0.1:")?.1.trim().parse().ok()
    })
}

/// Makes Viceroy's geolocation know these addresses and no others.
pub fn set_locations(folder: &Path, locations: &BTreeMap<IpAddr, Location>) {
    let records: BTreeMap<_, _> = locations.iter().map(|(address, location)| (address, record(location))).collect();
    std::fs::write(folder.join("local/geo.json"), serde_json::to_string(&records).unwrap()).unwrap();
    let manifest = std::fs::read_to_string(folder.join("fastly.toml")).unwrap();
    let geolocation =
        "[local_server.geolocation]\nformat = 'json'\nfile = 'local/geo.json'\nuse_default_loopback = false";
    std::fs::write(folder.join("fastly.toml"), format!("{manifest}\n{geolocation}\n")).unwrap();
}

/// Fastly has one region, no registered country, and room for one kind of network or for hosting and one more.
fn record(location: &Location) -> serde_json::Value {
    let kinds = location.network.as_deref().unwrap_or_default();
    let (proxy_type, description) = match kinds.iter().find(|&&kind| kind != NetworkKind::Hosting) {
        Some(NetworkKind::Vpn) => ("anonymous", "vpn"),
        Some(NetworkKind::Tor) => ("anonymous", "tor-exit"),
        Some(NetworkKind::Relay) => ("consumer-privacy", "apple"),
        Some(_) => ("anonymous", "dns"),
        None => ("?", "?"),
    };
    // The SDK ignores a record that lacks any of these.
    json!({
        "country_code": location.country.as_deref().unwrap_or("**"),
        "region": location.regions.last().map_or("?", String::as_str),
        "as_number": location.asn.unwrap_or(0),
        "proxy_type": if kinds.contains(&NetworkKind::Hosting) { "hosting" } else { proxy_type },
        "proxy_description": description,
        "as_name": "?", "area_code": 0, "city": "?", "conn_speed": "?", "conn_type": "?", "continent": "?",
        "country_code3": "?", "country_name": "?", "metro_code": 0,
        "latitude": location.latitude.unwrap_or(0.0), "longitude": location.longitude.unwrap_or(0.0),
        "postal_code": "?", "utc_offset": 9999,
    })
}
