//! The folder for Fastly Compute, which Viceroy also runs.

use std::collections::BTreeMap;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use catgate_core::url::UrlParts;
use serde_json::json;

use super::fastly_limits::VALUE_BYTES;
use super::folder::Folder;
use super::manifest::Manifest;
use super::step::Step;
use crate::files::to_json;
use crate::policy::Policy;
use crate::release::Releases;
use crate::{Error, Result};

/// The names that the module sends to, in the order of `Policy::outbound_sites`.
const BACKENDS: [&str; 2] = ["origin", "geo"];

pub(super) fn fill(folder: &mut Folder, policy: &Policy, releases: &Releases, module: &[u8]) -> Result<Vec<Step>> {
    folder.add("bin/main.wasm", module);
    folder.add_secret("secrets.json", releases.secrets());
    let batch = policy.data.iter().map(|(key, value)| json!({ "key": key, "value": STANDARD.encode(value) }));
    folder.add("data.ndjson", batch.map(|entry| format!("{entry}\n")).collect::<String>());
    let entries = releases.entries(VALUE_BYTES);
    entries.iter().for_each(|(key, value)| folder.add(&format!("config/{key}"), value.as_str()));
    folder.sweep("config");
    // The same again, in the forms that Viceroy reads.
    folder.add("local/data.json", to_json(&policy.data));
    folder.add("local/config.json", to_json(&entries.iter().cloned().collect::<BTreeMap<_, _>>()));
    manifest(folder, policy)?.save(folder);

    let secrets = "fastly secret-store-entry create --store-id \"$SECRET_STORE\" --name secrets --recreate-allow";
    let data = "fastly kv-store-entry create --store-id \"$KV_STORE\" --file data.ndjson";
    let config = "fastly config-store-entry update --store-id \"$CONFIG_STORE\" --upsert --stdin";
    let publish = ((!policy.data.is_empty()).then(|| data.to_owned()).into_iter())
        .chain([format!("{secrets} --file secrets.json")])
        .chain(entries.iter().map(|(key, _)| format!("{config} --key {key} < config/{key}")));
    Ok(vec![
        Step::new("Try it on this machine", ["viceroy serve -C fastly.toml bin/main.wasm"]),
        Step::new(
            "Deploy the module, the first time and after upgrading catgate",
            ["fastly compute pack --wasm-binary bin/main.wasm", "fastly compute deploy --status-check-off"],
        ),
        Step::new(
            "Publish this release, with the ids from `fastly config-store list`, `secret-store list` and `kv-store list`",
            publish,
        ),
    ])
}

fn manifest(folder: &Folder, policy: &Policy) -> Result<Manifest> {
    let mut manifest = Manifest::open(folder, "fastly.toml", include_str!("../../../../fastly.toml"), &["scripts"])?;
    let mut sites = policy.outbound_sites().into_iter();
    for name in BACKENDS {
        let (local, setup) = (format!("local_server.backends.{name}"), format!("setup.backends.{name}"));
        let Some(url) = sites.next() else {
            [local, setup].iter().for_each(|key| manifest.remove(key));
            continue;
        };
        let site = UrlParts::split(&url).ok_or_else(|| Error::new(format!("`{url}` is not a URL")))?.site()?;
        let port = site.port.parse().unwrap_or(if site.scheme == "https" { 443 } else { 80 });
        manifest.set(&format!("{local}.url"), url)?;
        manifest.set(&format!("{setup}.address"), site.host.trim_matches(['[', ']']))?;
        manifest.set(&format!("{setup}.port"), port)?;
    }
    manifest
        .set("local_server.config_stores.catgate_config", toml::toml! { format = "json" file = "local/config.json" })?;
    manifest.set("local_server.kv_stores.catgate_data", toml::toml! { format = "json" file = "local/data.json" })?;
    manifest.set(
        "local_server.secret_stores.catgate_secrets",
        vec![toml::toml! { key = "secrets" file = "secrets.json" }],
    )?;
    Ok(manifest)
}
