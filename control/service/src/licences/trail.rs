//! What the audit trail says about each request for a licence.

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
/// The trail cannot be cut, so those without a valid token must not be able to fill the disk with it.
const STRANGERS_A_MINUTE: u32 = 60;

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
pub struct Trail(Mutex<Strangers>);

#[derive(Default)]
struct Strangers {
    minute: i64,
    recorded: u32,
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
        let mut strangers = lock(&self.0);
        if refusal.status == StatusCode::UNAUTHORIZED || entry.session.is_none() {
            let minute = service.clock().now() / 60;
            if std::mem::replace(&mut strangers.minute, minute) != minute {
                strangers.recorded = 0;
            }
            if strangers.recorded == STRANGERS_A_MINUTE {
                strangers.unrecorded += 1;
                return Ok(());
            }
            strangers.recorded += 1;
        }
        let unrecorded = std::mem::take(&mut strangers.unrecorded);
        drop(strangers);
        service.audit(KIND, entry.with(&refusal.code, unrecorded))
    }
}
