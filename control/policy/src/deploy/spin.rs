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

const SOURCE: &str = "component.catgate.source";
const START: &str = "SPIN_VARIABLE_SECRETS=\"$(cat secrets.json)\" spin up --runtime-config-file runtime.toml";
/// An instance's copies end with it, which by default is after 128 requests or an idle second.
const KEEP_INSTANCES: &str = " --max-instance-reuse-count 100000000 --idle-instance-timeout 600s";

/// The version of WASI whose HTTP handler a component exports.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Wasi {
    V2,
    V3,
}

impl Wasi {
    fn file(self) -> &'static str {
        match self {
            Self::V2 => "catgate.wasm",
            Self::V3 => "catgate-wasi3.wasm",
        }
    }
}

pub struct SpinComponents {
    pub wasi2: &'static [u8],
    pub wasi3: &'static [u8],
    /// Without a choice a folder keeps the one that it has, and a new folder gets the one that every Spin runs.
    pub chosen: Option<Wasi>,
}

/// The table that Spin makes for its default store.
pub const SPIN_TABLE: &str = "CREATE TABLE IF NOT EXISTS spin_key_value \
    (store TEXT NOT NULL, key TEXT NOT NULL, value BLOB NOT NULL, PRIMARY KEY (store, key));";

pub(super) fn fill(
    folder: &mut Folder,
    policy: &Policy,
    releases: &Releases,
    components: &SpinComponents,
) -> Result<Vec<Step>> {
    let bundle = releases.entry();
    let data = policy.data.iter().map(|(key, value)| (key.as_str(), value.as_str()));
    let entries: Vec<_> = data.chain([(BUNDLE_ENTRY, bundle.as_str())]).collect();
    folder.add_secret("secrets.json", releases.secrets());
    folder.add("store.sql", sql(&entries));
    folder.add("store.resp", redis(&entries));

    let checkout_only = ["component.catgate.build", "variables.origin"];
    let mut manifest = Manifest::open(folder, "spin.toml", include_str!("../../../../spin.toml"), &checkout_only)?;
    manifest.set("variables.bundle.default", bundle.as_str())?;
    let in_use = if manifest.text(SOURCE) == Some(Wasi::V3.file()) { Wasi::V3 } else { Wasi::V2 };
    let wasi = components.chosen.unwrap_or(in_use);
    let (component, flags) = if wasi == Wasi::V3 { (components.wasi3, KEEP_INSTANCES) } else { (components.wasi2, "") };
    folder.add(wasi.file(), component);
    manifest.set(SOURCE, wasi.file())?;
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
            match wasi {
                Wasi::V2 => "Start Spin, and again whenever secrets.json or spin.toml's outbound hosts change",
                Wasi::V3 => {
                    "Start Spin 4.1 or later, and again whenever secrets.json or spin.toml's outbound hosts change"
                }
            },
            ["ulimit -n \"$(ulimit -Hn)\"".into(), format!("{START}{flags} 2>> edge.log")],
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
