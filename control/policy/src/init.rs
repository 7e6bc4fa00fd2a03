//! A working folder for a new user.

use std::path::{Path, PathBuf};

use catgate_core::config::Algorithm;

use crate::files::{self, Access, to_json};
use crate::keys::{Key, KeyUse};
use crate::policy::PolicyFile;
use crate::{Error, Result};

pub const POLICY_FILE: &str = "policy.toml";
pub const MEDIA_FOLDER: &str = "media";
const EDGE_KEYS: &str = "edge.jwks.json";
const KEY_SET: &str = "keys.jwks.json";

#[derive(Clone, Debug)]
pub struct Project {
    pub cdn_id: String,
    pub issuer: String,
    /// A URL, or a folder relative to the policy.
    pub origin: String,
}

impl Default for Project {
    fn default() -> Self {
        Self { cdn_id: "fastly".into(), issuer: "token.platform.example.com".into(), origin: MEDIA_FOLDER.into() }
    }
}

impl Project {
    /// Writes a policy and a first key into `folder`, and returns the policy's path. It overwrites nothing.
    pub fn create(&self, folder: &Path, now: i64) -> Result<PathBuf> {
        let policy = folder.join(POLICY_FILE);
        if let Some(existing) =
            [policy.clone(), folder.join(KEY_SET), folder.join(EDGE_KEYS)].iter().find(|path| path.exists())
        {
            return Err(Error::new(format!("`{}` already exists, and nothing was changed", existing.display()))
                .help("name a new folder"));
        }
        files::create(&policy, self.policy(), Access::Public)?;
        ignore_secrets(&folder.join(".gitignore"))?;
        let file = PolicyFile::read(&policy)?;
        file.key_ring(None)?.add(vec![Key::generate("", Algorithm::Es256)?], now)?;
        for key_use in [KeyUse::Watermark, KeyUse::Renewal] {
            file.edge_key_ring(key_use)?.add(vec![Key::generate("", Algorithm::Hs256)?], now)?;
        }
        Ok(policy)
    }

    fn policy(&self) -> String {
        // A JSON string is a valid TOML string.
        let [cdn_id, issuer, origin] = [&self.cdn_id, &self.issuer, &self.origin].map(to_json);
        format!(
            r#"version = 1

# Tokens must name this CDN.
cdn_id = {cdn_id}

# A URL such as "https://origin.example.com". The simulator also takes a folder.
origin = {origin}

# The edge's own secrets, for watermarking and renewal.
edge_keys = "{EDGE_KEYS}"

[[issuer]]
# The `iss` of its tokens, and its public keys.
name = {issuer}
keys = "{KEY_SET}"
# Puts a table for each key in the bundle, which makes ES256 faster.
key_tables = true
# With content keys, the token service refuses paths that span titles, such as /vod/.
spanning_paths = "deny"

# With no routes, every path needs a valid token. With any, other paths are refused.
# [[route]]
# path = "/vod/*/"
#
# [[route]]
# path = "/trailers/"
# public = true
"#
        )
    }
}

/// Adds to whatever the file already ignores.
fn ignore_secrets(path: &Path) -> Result<()> {
    let existing = if path.exists() { crate::input::read_text(path)? } else { String::new() };
    let missing =
        ["private/", EDGE_KEYS, ".*.lock"].into_iter().filter(|entry| !existing.lines().any(|line| line == *entry));
    files::replace(
        path,
        existing.lines().chain(missing).flat_map(|line| [line, "\n"]).collect::<String>(),
        Access::Public,
    )
}
