//! The folder for Fastly Compute, which Viceroy also runs.

use std::collections::BTreeMap;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use catgate_core::ORIGIN_TIMEOUT;
use serde_json::json;

use super::backend::Backend;
use super::fastly_limits::VALUE_BYTES;
use super::folder::Folder;
use super::manifest::Manifest;
use super::step::Step;
use crate::Result;
use crate::files::to_json;
use crate::policy::Policy;
use crate::release::Releases;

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
    let backends = Backend::all(&policy.bundle);
    let mut manifest = manifest(folder, &backends)?;
    if let Some(shield) = &policy.bundle.shield {
        // Viceroy is one location, so it plays the shield.
        manifest.set(&format!("local_server.shielding_sites.{}", shield.site), "Local")?;
    }
    manifest.save(folder);

    let secrets = "fastly secret-store-entry create --store-id \"$SECRET_STORE\" --name secrets --recreate-allow";
    let data = "fastly kv-store-entry create --store-id \"$KV_STORE\" --file data.ndjson";
    let config = "fastly config-store-entry update --store-id \"$CONFIG_STORE\" --upsert --stdin";
    let publish = ((!policy.data.is_empty()).then(|| data.to_owned()).into_iter())
        .chain([format!("{secrets} --file secrets.json")])
        .chain(entries.iter().map(|(key, _)| format!("{config} --key {key} < config/{key}")));
    let adding = |purpose, is_wanted: fn(&Backend) -> bool| {
        let commands: Vec<_> = backends.iter().filter(|backend| is_wanted(backend)).map(Backend::command).collect();
        let activate = "fastly service version activate --version latest".to_owned();
        (!commands.is_empty()).then(|| Step::new(purpose, commands.into_iter().chain([activate])))
    };
    let by_hand = [
        adding("Add these backends once, since a deploy cannot set them up for their ports", |backend| {
            !backend.suits_setup()
        }),
        adding("Only a first deploy makes backends, so add any of these that the service lacks", |backend| {
            backend.suits_setup() && backend.name.starts_with("origin_")
        }),
    ];
    let mut steps = vec![
        Step::new("Try it on this machine", ["viceroy serve -C fastly.toml bin/main.wasm"]),
        Step::new(
            "Deploy the module, the first time and after upgrading catgate",
            ["fastly compute pack --wasm-binary bin/main.wasm", "fastly compute deploy --status-check-off"],
        ),
    ];
    steps.extend(by_hand.into_iter().flatten());
    steps.push(Step::new(
        "Publish this release, with the ids from `fastly config-store list`, `secret-store list` and `kv-store list`",
        publish,
    ));
    Ok(steps)
}

fn manifest(folder: &Folder, backends: &[Backend]) -> Result<Manifest> {
    let mut manifest = Manifest::open(folder, "fastly.toml", include_str!("../../../../fastly.toml"), &["scripts"])?;
    for table in ["local_server.backends", "setup.backends"] {
        let is_ours = |name: &str| ["origin", "geo"].contains(&name) || name.starts_with("origin_");
        let is_kept = |name: &str| {
            backends.iter().any(|backend| backend.name == name && (backend.suits_setup() || table.starts_with("local")))
        };
        manifest.retain(table, |name| !is_ours(name) || is_kept(name));
    }
    for backend in backends {
        let name = &backend.name;
        manifest.set(&format!("local_server.backends.{name}.url"), backend.site.to_string())?;
        manifest
            .set(&format!("local_server.backends.{name}.first_byte_timeout_ms"), ORIGIN_TIMEOUT.as_millis() as i64)?;
        if backend.suits_setup() {
            manifest.set(&format!("setup.backends.{name}.address"), backend.address())?;
            manifest.set(&format!("setup.backends.{name}.port"), i64::from(backend.port()))?;
        }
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
