//! workerd, Cloudflare's runtime, with a stand-in for Workers KV that serves a built folder's entries.

use std::net::IpAddr;
use std::path::Path;
use std::process::Command;

use catgate_core::location::{Location, NetworkKind};
use serde_json::{Value, json};

use super::Server;
use super::cache::Cache;
use crate::origin::{Origin, response};

const CF_HEADER: &str = "x-test-cf";
/// While the folder has this file, the store answers nothing.
pub const HANG_FILE: &str = "hang";

/// What stands in front of the Worker.
#[derive(Clone, Copy, PartialEq)]
pub enum Front {
    /// The test plays Cloudflare, and sends the headers from [`cloudflare_headers`].
    Cloudflare,
    Nothing,
}

pub fn start(folder: &Path, front: Front) -> Server {
    start_at(folder, front, &Cache::default(), "only")
}

/// One version of a Worker, at a location that has this cache.
pub fn start_at(folder: &Path, front: Front, cache: &Cache, version: &str) -> Server {
    let manifest: toml::Table = std::fs::read_to_string(folder.join("wrangler.toml")).unwrap().parse().unwrap();
    let (main, date) = (&manifest["main"], &manifest["compatibility_date"]);
    let (binding, store) = (&manifest["kv_namespaces"][0]["binding"], store(folder).address);
    let (versioned, cache) = (&manifest["version_metadata"]["binding"], cache.address);
    let http = if front == Front::Cloudflare { format!("cfBlobHeader = \"{CF_HEADER}\"") } else { String::new() };
    let config = format!(
        r#"using Workerd = import "/workerd/workerd.capnp";
        const config :Workerd.Config = (
          services = [
            (name = "catgate", worker = (
              compatibilityDate = {date},
              cacheApiOutbound = "cache",
              modules = [
                (name = {main}, esModule = embed {main}),
                (name = "deployed.js", esModule = embed "deployed.js"),
                (name = "package/index.js", esModule = embed "package/index.js"),
                (name = "package/transfer.js", esModule = embed "package/transfer.js"),
                (name = "package/bindings.js", esModule = embed "package/bindings.js"),
                (name = "package/catgate.wasm", wasm = embed "package/catgate.wasm"),
              ],
              bindings = [
                (name = {binding}, kvNamespace = "store"),
                (name = "CATGATE_SECRETS", text = embed "secrets.json"),
                (name = {versioned}, json = "{{\"id\":\"{version}\"}}"),
              ],
            )),
            (name = "store", external = (address = "{store}", http = ())),
            (name = "cache", external = (address = "{cache}", http = ())),
            (name = "internet", network = (allow = ["127.0.0.1/32"])),
          ],
          sockets = [(name = "http", address = "127.0.0.1:0", http = ({http}), service = "catgate")],
        );"#
    );
    std::fs::write(folder.join("test.capnp"), config).unwrap();

    let mut command = Command::new(super::npm_program("@cloudflare", "bin/workerd"));
    command.args(["serve", "test.capnp", "--control-fd", "1"]).current_dir(folder);
    Server::start(&mut command, "", |line| serde_json::from_str::<Value>(line).ok()?["port"].as_u64()?.try_into().ok())
}

/// What Cloudflare would add to a request from this viewer.
pub fn cloudflare_headers(address: IpAddr, location: Option<&Location>) -> [(String, String); 2] {
    let location = location.cloned().unwrap_or_default();
    let is_tor = location.network.is_some_and(|kinds| kinds.contains(&NetworkKind::Tor));
    let country = if is_tor { "T1" } else { location.country.as_deref().unwrap_or("XX") };
    let [latitude, longitude] = [location.latitude, location.longitude].map(|degrees| Some(format!("{:.5}", degrees?)));
    let cf = json!({
        "colo": "TST", "country": country, "regionCode": location.regions.first(), "asn": location.asn,
        "latitude": latitude, "longitude": longitude,
    });
    [(CF_HEADER.into(), cf.to_string()), ("cf-connecting-ip".into(), address.to_string())]
}

/// It reads the folder each time, so a new build is a new release. It fails when the folder has no `bundle`.
fn store(folder: &Path) -> Origin {
    let folder = folder.to_owned();
    Origin::new(move |asked| {
        let key = asked.target.split('?').next().unwrap().rsplit('/').next().unwrap();
        let key = percent_encoding::percent_decode_str(key).decode_utf8().unwrap();
        while folder.join(HANG_FILE).exists() {
            std::thread::sleep(std::time::Duration::from_millis(100));
        }
        let Ok(bundle) = std::fs::read(folder.join("bundle")) else { return response(500, &[], "") };
        let data: Vec<Value> = serde_json::from_slice(&std::fs::read(folder.join("data.json")).unwrap()).unwrap();
        match data.iter().find(|entry| entry["key"] == *key) {
            _ if asked.method != "GET" => response(200, &[], ""),
            _ if key == "bundle" => response(200, &[], bundle),
            Some(entry) => response(200, &[], entry["value"].as_str().unwrap()),
            None => response(404, &[], ""),
        }
    })
}
