//! Proving a restored folder, by starting a service on it.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use catgate_control::mint::{DEFAULT_LIFETIME, TokenSpec};
use catgate_control::policy::PolicyFile;
use catgate_control::{Error, Result, time};
use catgate_core::Inquiry;
use catgate_core::token::Encoding;
use serde::Serialize;
use serde_json::json;

use crate::audit::{self, Folder, Verification};
use crate::base::{Settings, lock};
use crate::home::Home;
use crate::http::Server;
use crate::licences::ContentKeys;
use crate::state::Service;
use crate::tokens::Viewer;

#[derive(Serialize)]
pub struct Proof {
    pub issuer: String,
    /// The audit trail's head, as it was in the backup.
    pub head: String,
    pub records: i64,
    /// Those whose archived files the backup lacks.
    pub skipped: i64,
    /// The key that signed a token which the policy then accepted.
    pub kid: String,
    /// All of them were opened.
    pub content_keys: usize,
}

pub(super) fn prove(policy: &Path, issuer: &str, taken: i64) -> Result<Proof> {
    // Before the start, which would make a key where it finds none.
    PolicyFile::read(policy)?.key_ring(Some(issuer))?.signer(None, time::now())?;
    let home = Home::of(policy, Some(issuer))?;
    let Verification { head, fault, skipped, .. } =
        audit::verify(&home, &home.existing_database()?, &Folder::of(&home, None, true), &[])?;
    fault.map_or(Ok(()), |fault| Err(Error::new(format!("the audit trail is broken: {fault}"))))?;

    // A key that has fallen due is for the real start to rotate.
    let service =
        Service::open(policy, Settings { issuer: Some(issuer.into()), rotate_every: 0, ..Settings::default() })?;
    let stored = service.database().snapshot(|db| db.content_keys(None))?;
    let content = (!stored.is_empty()).then(|| ContentKeys::new(&service, None)).transpose()?;
    let opened = content.as_ref().map(|content| content.write(|tx| tx.open_keys(stored))).transpose()?;
    let kid = sign_and_verify(&service)?;
    // From here on the trail differs from that of the service which was backed up.
    service.audit("restored", json!({ "taken": taken, "head": head.to_string() }))?;
    ask_for_health(&service, content)?;
    let content_keys = opened.map_or(0, |keys| keys.len());
    Ok(Proof { issuer: issuer.into(), head: head.to_string(), records: head.seq, skipped, kid, content_keys })
}

/// The token is never handed out, and opens no playback session.
fn sign_and_verify(service: &Service) -> Result<String> {
    let (loaded, now) = (service.0.live.current(), service.clock().now());
    let key = service.signer(now + DEFAULT_LIFETIME)?;
    let spec = TokenSpec::new(&loaded.issuer, &loaded.policy.bundle.cdn_id, Encoding::Cwt, now)?;
    let token = TokenSpec { paths: vec!["/".into()], ..spec }.danger_mint_unchecked(&key)?;
    let request = service.request(&Viewer::default().with_token(&token));
    match Inquiry::new(&loaded.edge, &request).bearers(&loaded.host(None)) {
        Ok(bearers) if !bearers.is_empty() => Ok(key.kid),
        _ => Err(Error::new(format!("the policy does not accept a token that is signed with `{}`", key.kid))),
    }
}

fn ask_for_health(service: &Service, content: Option<ContentKeys>) -> Result<()> {
    let server = Server::start(service, ([127, 0, 0, 1], 0).into(), content.map(Arc::new))?;
    let agent =
        ureq::Agent::config_builder().proxy(None).timeout_global(Some(Duration::from_secs(60))).build().new_agent();
    let answer = agent.get(format!("http://{}/health", server.address())).call();
    answer.map_err(|cause| Error::new(format!("the service starts, and `/health` fails: {cause}")))?;
    match lock(&service.0.faults).iter().next() {
        Some((part, cause)) => Err(Error::new(format!("the service starts with a fault: {part}: {cause}"))),
        None => Ok(()),
    }
}
