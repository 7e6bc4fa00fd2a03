//! Putting a token, or its refusal, on record.

use axum::http::StatusCode;
use serde_json::json;

use super::issued::Issued;
use super::limits;
use super::playback::Playback;
use crate::audit;
use crate::base::ApiResult;
use crate::state::{Loaded, Service};
use crate::store::Tables;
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
        let outstanding = uncounted.map_or(0, |earlier| earlier.last_ms / 1000 + earlier.terms.lifetime);
        let claim = claim.map(|claim| Claim { held_until: claim.held_until.max(outstanding), ..claim });
        let granted = claim.map(|claim| streams::take_slot(db, &claim, &settings.limits, now_ms));
        let granted = granted.transpose()?.unwrap_or_default();

        if let Some(earlier) = earlier {
            limits::check_pace(&earlier, now_ms)?;
            db.continue_session(session, terms, now_ms)?;
        } else {
            // Going to and fro between two channels must not lock a viewer out, unless it would collect watermarks.
            let is_marked = || loaded.marked_by_session().any(|route| route.could_have_title(title));
            let spared = if granted.left == 0 || is_marked() { 0 } else { granted.left };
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
