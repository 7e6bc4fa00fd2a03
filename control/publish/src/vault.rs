//! The entry of Vault's KV engine, version 2, from which Spin's Vault provider takes the variable `secrets`.

use std::time::Duration;

use catgate_control::{Error, Result};
use catgate_core::config::Secrets;
use catgate_core::text::quoted;
use serde_json::{Value, json};
use ureq::http::{Request, Response, request};

use crate::credential::Credential;
use crate::failure::{Attempt, Failure};
use crate::web::Site;

/// Short, since revocations wait while the policy's job runs.
const TIMEOUT: Duration = Duration::from_secs(5);
const ANSWER_BYTES: u64 = 1 << 20;

pub struct Vault {
    site: Site,
    url: String,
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
        let site = Site::of(url, TIMEOUT).map_err(|error| error.context("Vault's address"))?;
        let parts = [Some(mount), Some("data"), prefix, Some("secrets")];
        let path = parts.into_iter().flatten().map(|part| part.trim_matches('/')).collect::<Vec<_>>().join("/");
        let is_plain = |name: &str| {
            !name.trim_matches('.').is_empty()
                && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte))
        };
        if !path.split('/').all(is_plain) {
            return Err(Error::new(format!("{} is not a path that catgate can use in Vault", quoted(&path)))
                .help("use letters, digits, `-`, `_` and `.` in the mount and the prefix"));
        }
        Ok(Self { site, url: format!("{}/v1/{path}", url.trim_end_matches('/')), path, token })
    }

    pub(crate) fn read(&self) -> Attempt<Held> {
        let answer = self.site.send(self.request("GET").body(()), ANSWER_BYTES)?;
        // An entry that has been deleted is a 404 that still has a version.
        let entry: Value = if answer.status() == 404 { self.site.json(&answer)? } else { self.judge(&answer)? };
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
        let body = json!({ "options": { "cas": held.version }, "data": { "value": secrets } }).to_string();
        let request = self.request("POST").header("content-type", "application/json");
        let answer = self.site.send(request.body(body), ANSWER_BYTES)?;
        if answer.status() == 400 && String::from_utf8_lossy(answer.body()).contains("check-and-set") {
            return Err(Failure::overtaken());
        }
        match self.judge(&answer)?["data"]["version"].is_u64() {
            true => Ok(()),
            false => Err(self.refusal("has no version", "Spin reads only version 2 of the KV engine")),
        }
    }

    fn request(&self, method: &str) -> request::Builder {
        Request::builder().method(method).uri(&self.url).header("x-vault-token", self.token.reveal())
    }

    /// It quotes no answer, which might quote a secret.
    fn judge(&self, answer: &Response<Vec<u8>>) -> Attempt<Value> {
        let message = format!("Vault answered {} for {}", answer.status(), self.path);
        let help = match answer.status().as_u16() {
            200 => return self.site.json(answer),
            204 => return Ok(Value::Null),
            412 | 429 | 500.. => return Err(Failure::passing(message)),
            403 => "the token must not have expired, and needs `read`, `create` and `update` on that path",
            300..400 => "give the address of the active node, or of a load balancer",
            _ => "check the mount, which must be version 2 of the KV engine",
        };
        Err(Error::new(message).help(help).into())
    }

    fn refusal(&self, fault: &str, help: &str) -> Failure {
        Error::new(format!("Vault's {} {fault}", self.path)).help(help).into()
    }
}
