//! The folder for Spin. Spin has no bulk import, so the store's entries come as input for its usual databases.

use catgate_core::BUNDLE_ENTRY;

use super::advice;
use super::backend::Backend;
use super::folder::Folder;
use super::manifest::Manifest;
use super::step::Step;
use crate::Result;
use crate::policy::Policy;
use crate::release::Releases;

const MODULE: &str = "catgate.wasm";

/// The table that Spin makes for its default store.
pub const SPIN_TABLE: &str = "CREATE TABLE IF NOT EXISTS spin_key_value \
    (store TEXT NOT NULL, key TEXT NOT NULL, value BLOB NOT NULL, PRIMARY KEY (store, key));";

pub(super) fn fill(folder: &mut Folder, policy: &Policy, releases: &Releases, module: &[u8]) -> Result<Vec<Step>> {
    let bundle = releases.entry();
    let data = policy.data.iter().map(|(key, value)| (key.as_str(), value.as_str()));
    let entries: Vec<_> = data.chain([(BUNDLE_ENTRY, bundle.as_str())]).collect();
    folder.add(MODULE, module);
    folder.add_secret("secrets.json", releases.secrets());
    folder.add("store.sql", sql(&entries));
    folder.add("store.resp", redis(&entries));

    let checkout_only = ["component.catgate.build", "variables.origin"];
    let mut manifest = Manifest::open(folder, "spin.toml", include_str!("../../../../spin.toml"), &checkout_only)?;
    manifest.set("variables.bundle.default", bundle.as_str())?;
    manifest.set("component.catgate.source", MODULE)?;
    let sites: Vec<_> = Backend::all(&policy.bundle).iter().map(|backend| backend.site.to_string()).collect();
    manifest.set("component.catgate.allowed_outbound_hosts", sites)?;
    manifest.save(folder);
    advice::add_spin_settings(folder);

    Ok(vec![
        Step::new(
            "Publish this release to Spin's default store, whether or not Spin is running",
            ["mkdir -p .spin && sqlite3 -bail .spin/sqlite_key_value.db < store.sql"],
        ),
        Step::new("Or to Redis, if your runtime configuration names it", ["redis-cli --pipe < store.resp"]),
        Step::new(
            "Start Spin, and again whenever secrets.json or spin.toml's outbound hosts change",
            [
                "ulimit -n \"$(ulimit -Hn)\"",
                "SPIN_VARIABLE_SECRETS=\"$(cat secrets.json)\" spin up --runtime-config-file runtime.toml 2>> edge.log",
            ],
        ),
    ])
}

/// One transaction, so that a release arrives whole. Values are in hex, so that none can end its string.
fn sql(entries: &[(&str, &str)]) -> String {
    let rows = entries.iter().map(|(key, value)| {
        let (key, value) = (key.replace('\'', "''"), hex::encode(value));
        format!("INSERT OR REPLACE INTO spin_key_value (store, key, value) VALUES ('default', '{key}', X'{value}');\n")
    });
    format!("PRAGMA busy_timeout = 5000;\nBEGIN;\n{SPIN_TABLE}\n{}COMMIT;\n", rows.collect::<String>())
}

/// One `MSET`, for the same reason.
fn redis(entries: &[(&str, &str)]) -> String {
    let words: Vec<_> = std::iter::once("MSET").chain(entries.iter().flat_map(|&(key, value)| [key, value])).collect();
    let framed: String = words.iter().map(|word| format!("${}\r\n{word}\r\n", word.len())).collect();
    format!("*{}\r\n{framed}", words.len())
}
