//! The entry of Vault's KV engine, version 2, from which Spin's Vault provider takes the variable `secrets`.

use catgate_control::{Error, Result};
use catgate_core::config::Secrets;
use serde_json::{Value, json};

use super::client::{self, Advice, Client};
use crate::credential::Credential;
use crate::failure::{Attempt, Failure};

const ADVICE: Advice = Advice {
    if_forbidden: "the token must not have expired, and needs `read`, `create` and `update` on that path",
    otherwise: "check the mount, which must be version 2 of the KV engine",
};

pub struct Vault {
    client: Client,
    path: String,
    token: Credential,
}

/// The entry, as it was just read.
pub(crate) struct Held {
    pub text: String,
    pub secrets: Secrets,
    version: u64,
}

impl Vault {
    /// `url`, `mount` and `prefix` are those of Spin's runtime configuration. It calls no one yet.
    pub fn new(url: &str, mount: &str, prefix: Option<&str>, token: Credential) -> Result<Self> {
        let (client, parts) = (Client::new(url)?, [Some(mount), Some("data"), prefix, Some("secrets")]);
        Ok(Self { client, path: client::path(parts.into_iter().flatten(), "the mount and the prefix")?, token })
    }

    pub(crate) fn read(&self) -> Attempt<Held> {
        let answer = self.client.send(&self.path, Some(&self.token), None)?;
        // An entry that has been deleted is a 404 that still has a version.
        let entry: Value = if answer.status() == 404 {
            self.client.site.json(&answer)?
        } else {
            self.client.judge(&self.path, &answer, &ADVICE)?
        };
        let text = entry["data"]["data"]["value"].as_str().unwrap_or_default();
        let version = entry["data"]["metadata"]["version"].as_u64().unwrap_or(0);
        if version == 0 && answer.status() != 404 {
            return Err(self.refusal("has no version", "Spin reads only version 2 of the KV engine"));
        }
        let secrets = if text.is_empty() { Ok(Secrets::default()) } else { serde_json::from_str(text) };
        let secrets = secrets.map_err(|_| {
            self.refusal("holds something other than catgate's secrets", "choose another prefix, or delete the entry")
        })?;
        Ok(Held { text: text.into(), secrets, version })
    }

    /// Fails if the entry has changed since it was read.
    pub(crate) fn replace(&self, held: &Held, secrets: &str) -> Attempt<()> {
        let body = json!({ "options": { "cas": held.version }, "data": { "value": secrets } });
        let answer = self.client.send(&self.path, Some(&self.token), Some(&body))?;
        if answer.status() == 400 && client::says(&answer, "check-and-set") {
            return Err(Failure::overtaken());
        }
        match self.client.judge(&self.path, &answer, &ADVICE)?["data"]["version"].is_u64() {
            true => Ok(()),
            false => Err(self.refusal("has no version", "Spin reads only version 2 of the KV engine")),
        }
    }

    fn refusal(&self, fault: &str, help: &str) -> Failure {
        Error::new(format!("Vault's {} {fault}", self.path)).help(help).into()
    }
}
