//! One key of Vault's transit engine, which wraps secrets and never leaves Vault.

use std::sync::{Mutex, MutexGuard, PoisonError};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use catgate_control::{Error, Result};
use catgate_core::text::quoted;
use serde_json::{Value, json};

use super::client::{self, Advice, Client};
use super::login::{Login, Session, variable};
use crate::failure::Attempt;

pub struct Transit {
    client: Client,
    mount: String,
    key: String,
    login: Login,
    /// Never held during a call.
    session: Mutex<Option<Session>>,
}

impl Transit {
    /// The login comes from the environment. It calls no one yet.
    pub fn new(url: &str, mount: &str, key: &str) -> Result<Self> {
        let [mount, key] = [mount, key].map(|name| client::path([name], "the transit engine's mount and key"));
        let (mount, key, mut client) = (mount?, key?, Client::new(url)?);
        client.namespace = variable("VAULT_NAMESPACE");
        Ok(Self { client, mount, key, login: Login::from_environment()?, session: Mutex::default() })
    }

    pub fn wrap(&self, secret: &[u8]) -> Result<String> {
        self.ask("encrypt", json!({ "plaintext": STANDARD.encode(secret) }), "ciphertext")
    }

    pub fn unwrap(&self, wrapped: &str) -> Result<Vec<u8>> {
        let secret = self.ask("decrypt", json!({ "ciphertext": wrapped }), "plaintext")?;
        STANDARD.decode(secret).map_err(|_| Error::new("Vault's answer is not in base64"))
    }

    /// The same secret, under the newest version of the key.
    pub fn rewrap(&self, wrapped: &str) -> Result<String> {
        self.ask("rewrap", json!({ "ciphertext": wrapped }), "ciphertext")
    }

    /// Renews the token, or logs in again, if that is due.
    pub fn keep_login(&self) -> Result<()> {
        let kept = self.logged_in().and_then(|session| self.login.keep(&self.client, session));
        *self.session() = Some(kept.map_err(|failure| failure.error)?);
        Ok(())
    }

    fn ask(&self, operation: &str, body: Value, member: &str) -> Result<String> {
        let path = format!("{}/{operation}/{}", self.mount, self.key);
        let otherwise = format!(
            "check that `{}` is a transit engine with the key {}, which for a wrapped key must be the one that wrapped it, \
             at a version no lower than its `min_decryption_version`",
            self.mount,
            quoted(&self.key)
        );
        let advice = Advice {
            if_forbidden: "the token must not have expired, and needs `update` on that path",
            otherwise: &otherwise,
        };
        let attempt = || {
            let was_logged_in = self.session().is_some();
            let send = || self.client.send(&path, Some(&self.logged_in()?.token), Some(&body));
            let mut answer = send()?;
            if answer.status() == 403 && was_logged_in {
                // The token may have been revoked, or have expired in an outage.
                *self.session() = None;
                answer = send()?;
            }
            self.client.judge(&path, &answer, &advice)
        };
        let answer = attempt().map_err(|failure| failure.error)?;
        let text = answer["data"][member].as_str().map(String::from);
        text.ok_or_else(|| Error::new(format!("Vault's answer for {path} has no `{member}`")).help(otherwise))
    }

    fn logged_in(&self) -> Attempt<Session> {
        let known = self.session().clone();
        let Some(session) = known else {
            let session = self.login.log_in(&self.client)?;
            *self.session() = Some(session.clone());
            return Ok(session);
        };
        Ok(session)
    }

    fn session(&self) -> MutexGuard<'_, Option<Session>> {
        self.session.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
