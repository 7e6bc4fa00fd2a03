//! What the audit trail says about each request for a licence.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::Mutex;

use axum::http::StatusCode;
use catgate_core::Reason;
use serde::Serialize;
use serde_json::json;

use crate::base::{ApiError, ApiResult, lock};
use crate::content::Transaction;
use crate::state::Service;
use crate::store::Session;
use crate::tokens::Verdict;

const KIND: &str = "license";
/// Refusals that are recorded in a minute: for each account, and for all those without a valid token together.
/// Asking costs nothing, so it must not fill the disk, nor crowd out the records of others.
const REFUSALS_A_MINUTE: u32 = 60;
const ACCOUNTS_A_MINUTE: usize = 10_000;

/// As much as is known so far. It holds no token and no key.
#[derive(Default, Serialize)]
pub struct Entry {
    scheme: &'static str,
    account: Option<String>,
    session: Option<String>,
    title: Option<String>,
    token_id: Option<String>,
    ip: Option<IpAddr>,
    /// The core's exact reason, where it refused the token.
    reason: Option<Reason>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub kids: Vec<String>,
    pub product: Option<String>,
    pub lease: Option<String>,
}

impl Entry {
    pub fn new(scheme: &'static str) -> Self {
        Self { scheme, ..Self::default() }
    }

    pub fn note(&mut self, verdict: &Verdict) {
        (self.token_id, self.ip, self.reason) = (verdict.token_id.clone(), verdict.client_ip, verdict.reason);
        if let Some(Session { id, account, title, .. }) = &verdict.session {
            let title = verdict.title.as_ref().unwrap_or(title);
            (self.session, self.account, self.title) = (Some(id.clone()), Some(account.clone()), Some(title.clone()));
        }
    }

    fn with(&self, outcome: &str, unrecorded: u64) -> serde_json::Value {
        let mut details = json!(self);
        details["outcome"] = outcome.into();
        details["unrecorded"] = json!(Some(unrecorded).filter(|count| *count > 0));
        details
    }
}

#[derive(Default)]
pub struct Trail(Mutex<Refusals>);

#[derive(Default)]
struct Refusals {
    minute: i64,
    /// By account.
    recorded: HashMap<Option<String>, u32>,
    /// Those over the limit since the last record, which the next one counts.
    unrecorded: u64,
}

impl Trail {
    /// In the transaction that opens the keys, so that none leaves without its record.
    pub fn granted(&self, tx: &Transaction, entry: &Entry) -> ApiResult<()> {
        let unrecorded = std::mem::take(&mut lock(&self.0).unrecorded);
        tx.audit(KIND, entry.with("granted", unrecorded))
    }

    pub fn refused(&self, service: &Service, entry: &Entry, refusal: &ApiError) -> ApiResult<()> {
        let (mut refusals, minute) = (lock(&self.0), service.clock().now() / 60);
        if std::mem::replace(&mut refusals.minute, minute) != minute {
            refusals.recorded.clear();
        }
        let account = entry.account.clone().filter(|_| refusal.status != StatusCode::UNAUTHORIZED);
        let has_room = refusals.recorded.len() < ACCOUNTS_A_MINUTE || refusals.recorded.contains_key(&account);
        let recorded = refusals.recorded.entry(account.filter(|_| has_room)).or_default();
        if *recorded == REFUSALS_A_MINUTE {
            refusals.unrecorded += 1;
            service.count("licence_refusal", "unrecorded");
            return Ok(());
        }
        *recorded += 1;
        let unrecorded = std::mem::take(&mut refusals.unrecorded);
        drop(refusals);
        service.audit(KIND, entry.with(&refusal.code, unrecorded))
    }
}
