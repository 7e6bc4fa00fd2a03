//! The one line that each request leaves.

use std::net::IpAddr;

use serde::Serialize;

use crate::base::http::Request;
use crate::base::location::Location;
use crate::base::reason::{Reason, Refusal};
use crate::base::text::exact_timestamp;
use crate::config::{NetworkRules, Route};
use crate::request::cmcd::Cmcd;
use crate::rules::watermark::MarkRecord;
use crate::token::verify::VerifiedToken;

const VERSION: u32 = 1;

/// A stored format: fields may be added, and never renamed or removed. See `docs/reference/logs.md`.
#[derive(Clone, Debug, Serialize)]
pub struct LogRecord {
    v: u32,
    ts: String,
    request_id: String,
    decision: &'static str,
    pub reason: Reason,
    pub status: u16,
    method: String,
    pub path: String,
    pub client_ip: Option<IpAddr>,
    #[serde(flatten)]
    token: Option<TokenFields>,
    #[serde(skip_serializing_if = "Option::is_none")]
    country: Option<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    regions: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    asn: Option<u32>,
    /// `clean`, or the kind that counted.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) network: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    cmcd_sid: Option<String>,
    /// Only while observing, as `user_agent` is.
    #[serde(skip_serializing_if = "Option::is_none")]
    route: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    user_agent: Option<String>,
    /// What report-only rules, or an edge that only observes, would have refused the request for.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    would_deny: Vec<Reason>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) watermark: Option<MarkRecord>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub flags: Vec<&'static str>,
    /// The cause of one of our own failures.
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<String>,
}

#[derive(Clone, Debug, Serialize)]
struct TokenFields {
    #[serde(skip_serializing_if = "Option::is_none")]
    sub: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    acct: Option<String>,
    iss: String,
    kid: String,
    token_id: String,
}

impl LogRecord {
    pub(crate) fn new(request: &Request) -> Self {
        let cmcd = Cmcd::of(request);
        Self {
            v: VERSION,
            ts: exact_timestamp(request.now_ms).or_else(|| exact_timestamp(0)).unwrap_or_default(),
            request_id: request.id.clone(),
            decision: "allow",
            reason: Reason::Ok,
            status: Reason::Ok.status(),
            method: request.method.chars().take(16).collect(),
            path: String::new(),
            client_ip: None,
            token: None,
            country: None,
            regions: Vec::new(),
            asn: None,
            network: None,
            cmcd_sid: cmcd.session,
            route: None,
            user_agent: None,
            would_deny: Vec::new(),
            watermark: None,
            flags: if cmcd.is_starved { vec!["buffer_starved"] } else { Vec::new() },
            error: None,
        }
    }

    /// Takes a verified token only, so that a forger cannot write claims into the log.
    pub(crate) fn identify(&mut self, token: &VerifiedToken) {
        self.token = Some(TokenFields {
            sub: token.claims().sub.clone(),
            acct: token.claims().identity("acct"),
            iss: token.claims().iss.clone().unwrap_or_else(|| token.issuer().name.clone()),
            kid: token.key().kid.clone(),
            token_id: token.id().into(),
        });
        if token.is_renewed() {
            self.flag("renewed");
        }
    }

    pub(crate) fn place(&mut self, location: &Location) {
        (self.country, self.regions, self.asn) = (location.country.clone(), location.regions.clone(), location.asn);
        let principal =
            |kinds: &Vec<_>| NetworkRules::default().judge(kinds).map_or("clean".into(), |(kind, _)| kind.to_string());
        self.network = location.network.as_ref().map(principal);
        if location
            .country
            .as_ref()
            .zip(location.registered_country.as_ref())
            .is_some_and(|(located, registered)| located != registered)
        {
            self.flag("registered_elsewhere");
        }
    }

    pub(crate) fn would_deny(&mut self, reason: Reason) {
        self.flag("report_only");
        if !self.would_deny.contains(&reason) {
            self.would_deny.push(reason);
        }
    }

    pub(crate) fn observe(&mut self, route: Option<&Route>, user_agent: Option<String>) {
        self.flag("observed");
        (self.route, self.user_agent) = (route.map(Route::name), user_agent);
    }

    /// For a refusal that an observing edge does not carry out. It comes last, after those of report-only rules.
    pub(crate) fn overlook(&mut self, refusal: &Refusal) {
        self.would_deny.retain(|&reason| reason != refusal.reason);
        self.would_deny.push(refusal.reason);
        self.flag("would_refuse");
        self.error = (refusal.reason == Reason::Unavailable).then(|| refusal.detail.clone());
    }

    pub(crate) fn fall_back(&mut self, cause: &str) {
        self.flag("standby");
        self.note_error(cause);
    }

    pub(crate) fn refuse(&mut self, refusal: &Refusal) {
        self.decision = "deny";
        self.reason = refusal.reason;
        self.status = refusal.reason.status();
        self.error = (refusal.reason == Reason::Unavailable).then(|| refusal.detail.clone());
    }

    pub(crate) fn note_error(&mut self, cause: &str) {
        self.error = Some(cause.into());
    }

    pub(crate) fn flag(&mut self, flag: &'static str) {
        if !self.flags.contains(&flag) {
            self.flags.push(flag);
        }
    }

    pub(crate) fn to_line(&self) -> String {
        let mut line = Vec::with_capacity(512);
        serde_json::to_writer(&mut line, self).ok().and_then(|()| String::from_utf8(line).ok()).unwrap_or_default()
    }
}
