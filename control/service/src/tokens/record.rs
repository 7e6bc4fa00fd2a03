//! Putting a token, or its refusal, on record.

use axum::http::StatusCode;
use serde_json::json;

use super::issued::Issued;
use super::limits;
use super::playback::Playback;
use crate::audit;
use crate::base::ApiResult;
use crate::state::{Loaded, Service};
use crate::store::{Tables, Terms};
use crate::streams::{self, Claim, Granted};

impl Service {
    /// Checks each limit, and stores the playback session and the audit record, all under the account's lock.
    pub(super) fn record_token(
        &self,
        db: &Tables,
        loaded: &Loaded,
        playback: &Playback,
        claim: Option<Claim>,
        issued: &Issued,
    ) -> ApiResult<Granted> {
        let (Playback { account, title, session, terms, ip, .. }, settings) = (playback, &self.0.settings);
        db.lock_account(account)?;
        let earlier = playback.opened.map_or(Ok(None), |_| db.session(session))?;
        let now_ms = self.clock().now_ms();
        // A playback session from before there was a limit may have a token that outlives this one.
        let uncounted = earlier.as_ref().filter(|earlier| !earlier.terms.is_counted);
        let outstanding = uncounted.map_or(0, |earlier| plays_until(loaded, &earlier.terms, earlier.last_ms));
        let claim = claim.map(|claim| Claim { held_until: claim.held_until.max(outstanding), ..claim });
        let granted = claim.map(|claim| streams::take_slot(db, &claim, &settings.limits, now_ms));
        let granted = granted.transpose()?.unwrap_or_default();

        if let Some(earlier) = earlier {
            limits::check_pace(&earlier, now_ms)?;
            let mut terms = Terms { outlived_until: None, ..terms.clone() };
            let is_outlived = !terms.is_counted && outstanding > plays_until(loaded, &terms, now_ms);
            terms.outlived_until = is_outlived.then_some(outstanding);
            db.continue_session(session, &terms, now_ms)?;
        } else {
            // Going to and fro between two channels must not lock a viewer out, unless it would collect watermarks.
            let spared = || match loaded.marked_by_session().any(|route| route.could_have_title(title)) {
                true => Ok(0),
                false => streams::count_left(db, account, title, now_ms / 1000),
            };
            limits::check_opening(db, playback, settings, spared, now_ms / 1000)?;
            db.open_session(session, account, title, terms, now_ms)?;
            db.add_pseudonyms(&issued.acct, &issued.mark, account, title)?;
        }
        let details = json!({
            "account": account, "title": title, "session": session, "token_id": issued.token_id, "kid": issued.kid,
            "exp": issued.expires_at, "paths": terms.paths, "ip": (!ip.is_empty()).then_some(ip),
            "spans_titles": playback.reach.spans_titles(title).then_some(true),
        });
        audit::append(db, now_ms, if playback.start.is_some() { "mint" } else { "refresh" }, details)?;
        Ok(granted)
    }

    /// Audits a 403 or a 409. Other refusals say nothing about the viewer, and a loop in an app could send any number.
    pub(super) fn noting_refusal(&self, playback: &Playback, outcome: ApiResult<Issued>) -> ApiResult<Issued> {
        let is_verdict = |status| matches!(status, StatusCode::FORBIDDEN | StatusCode::CONFLICT);
        if let Some(error) = outcome.as_ref().err().filter(|error| is_verdict(error.status)) {
            self.count_limit(&error.code, "refused");
            let Playback { account, title, ip, .. } = playback;
            let (session, ip) = (playback.opened.map(|_| &playback.session), (!ip.is_empty()).then_some(ip));
            let details =
                json!({ "account": account, "title": title, "session": session, "ip": ip, "error": error.code });
            self.audit("refusal", details)?;
        }
        outcome
    }

    pub(super) fn count_limit(&self, refusal: &str, outcome: &'static str) {
        match refusal {
            "too_many_streams" => self.count("stream_limit", outcome),
            "too_many_devices" | "device_required" => self.count("device_limit", outcome),
            _ => {}
        }
    }
}

/// The Unix seconds until which the edge may take, or go on renewing, a token that was given with no limit on streams.
fn plays_until(loaded: &Loaded, terms: &Terms, issued_ms: i64) -> i64 {
    let renewal = &loaded.policy.bundle.renewal;
    let ceiling = if renewal.by.is_empty() || terms.is_never_renewed {
        0
    } else {
        renewal.ceiling.min(loaded.issuer.max_lifetime)
    };
    let end = issued_ms / 1000 + terms.lifetime.max(ceiling.into()) + i64::from(loaded.issuer.clock_skew);
    end.max(terms.outlived_until.unwrap_or(0))
}
