//! Minting and refreshing.

mod limits;
mod playback;
mod request;

use std::time::Duration;

use axum::http::StatusCode;
use catgate_control::random;
use catgate_control::revocation::Kind;
use catgate_core::text::quoted;
use catgate_core::token::UnverifiedToken;
use catgate_core::{Inquiry, Reason, block_on};
use rusqlite::Connection;
use serde::Serialize;
use serde_json::json;

pub use self::playback::{Ends, Playback};
pub use self::request::{MintRequest, RefreshRequest};
pub(crate) use self::request::{Terms, check_id};
use crate::live::Loaded;
use crate::{ApiError, ApiResult, Extension, Service, Viewer, accounts, audit, keys};

/// It has no `Debug` form, since it holds a token.
#[derive(Clone, Serialize)]
pub struct Issued {
    pub token: String,
    pub token_id: String,
    pub session: String,
    pub title: String,
    pub acct: String,
    pub mark: String,
    pub kid: String,
    /// Unix seconds.
    pub expires_at: i64,
    pub expires_in: i64,
}

impl Service {
    /// Opens a playback session, or goes on with the one named. It returns once the token is on record.
    pub fn mint(&self, request: &MintRequest, extension: Option<&dyn Extension>) -> ApiResult<Issued> {
        let loaded = self.0.live.current();
        check_id("account", &request.account)?;
        let (terms, reach) = (request.terms(&loaded.issuer)?, loaded.reach(&request.paths)?);
        let (session, title, opened) = match &request.session {
            None => (format!("sess_{}", hex::encode(random::<12>()?)), request.title(&loaded, &reach)?, None),
            Some(id) => {
                check_id("session", id)?;
                // After this long its revocation, if it has one, may have lapsed.
                let since_ms = self.clock().now_ms() - i64::from(loaded.issuer.max_lifetime) * 1000;
                let session = self.session(id)?.filter(|session| {
                    session.account == request.account
                        && request.title.as_ref().is_none_or(|title| session.title.eq_ignore_ascii_case(title))
                        && session.paths() == request.paths
                        && session.last_ms > since_ms
                });
                let message =
                    || format!("{} is not a recent playback session with this account, title and paths", quoted(id));
                let session =
                    session.ok_or_else(|| ApiError::new(StatusCode::NOT_FOUND, "unknown_session", message()))?;
                (session.id, session.title, Some(session.opened))
            }
        };
        let (account, ip) = (request.account.clone(), request.ip.clone());
        let playback = Playback { account, title, session, ip, reach, terms, opened };
        self.noting_refusal(&playback, self.issue("mint", &loaded, &playback, self.clock().now(), extension))
    }

    /// Follows a token that is still good with another, on the same terms.
    pub fn refresh(&self, request: &RefreshRequest, extension: Option<&dyn Extension>) -> ApiResult<Issued> {
        let loaded = self.0.live.current();
        let unauthorized = |code, message: &str| ApiError::new(StatusCode::UNAUTHORIZED, code, message);
        let invalid = || unauthorized("invalid_token", "the token is not one of this service's, or its key is gone");
        UnverifiedToken::parse(&request.token).map_err(|_| invalid())?;

        // The request is not the viewer's, so the token's limits on path and address have no bearing.
        let asked = self.request(&Viewer::default().with_token(&request.token));
        let (mut inquiry, now) = (Inquiry::new(&loaded.edge, &asked), asked.now_ms / 1000);
        let bearer = inquiry.bearers(&loaded.host(None)).ok().and_then(|bearers| bearers.into_iter().next());
        let bearer = bearer.filter(|bearer| bearer.issuer() == loaded.issuer.name).ok_or_else(invalid)?;
        let revoked = self.revocations_of(&bearer, now)?;
        let in_force = block_on(inquiry.is_in_force(&bearer, &loaded.host(revoked.as_ref())));

        let accounts::Session { id, account, title, terms, opened, .. } =
            self.session(bearer.sub().ok_or_else(invalid)?)?.ok_or_else(invalid)?;
        let (ip, reach) = (request.ip.clone(), loaded.reach(&terms.paths)?);
        let playback = Playback { account, title, session: id, ip, reach, terms, opened: Some(opened) };
        let outcome = match in_force.map_err(|refusal| refusal.reason) {
            Ok(()) => self.issue("refresh", &loaded, &playback, now, extension),
            Err(Reason::Revoked) => Err(ApiError::forbidden("revoked", "the token is revoked")),
            Err(Reason::Expired) => {
                Err(unauthorized("expired", "the token has expired: mint another, with the same `session`"))
            }
            Err(_) => Err(invalid()),
        };
        self.noting_refusal(&playback, outcome)
    }

    /// `now` is from before any look at the journal, so that a revocation made after the look covers this token too.
    fn issue(
        &self,
        kind: &str,
        loaded: &Loaded,
        playback: &Playback,
        now: i64,
        extension: Option<&dyn Extension>,
    ) -> ApiResult<Issued> {
        let Playback { account, title, session, terms, .. } = playback;
        let (acct, mark) = self
            .database()
            .read(|db| Ok((accounts::pseudonym(db, account, None)?, accounts::pseudonym(db, account, Some(title))?)))?;
        let now = if kind == "mint" { self.past_revocation(&acct, now)? } else { now };
        for (kind, id) in [(Kind::Session, session), (Kind::Account, &acct)] {
            if self.is_revoked(kind, id, now)? {
                return Err(ApiError::forbidden("revoked", format!("the {kind} is revoked")));
            }
        }
        self.check_network(loaded, playback)?;
        let ends = extension.map_or(Ok(Ends::default()), |extension| playback.admit(loaded, extension))?;

        let longest = now + i64::from(loaded.issuer.max_lifetime);
        let wanted = (now + terms.lifetime).min(longest).min(ends.token.unwrap_or(i64::MAX));
        let key = self.signer(wanted)?;
        let exp = key.exp.map_or(wanted, |exp| exp.min(wanted));
        let mut spec = terms.spec(loaded, playback.opened.unwrap_or(now), now)?;
        (spec.sub, spec.exp) = (Some(session.clone()), Some(exp));
        spec.claims.extend([("acct".into(), json!(acct)), ("mark".into(), json!(mark))]);
        if let Some(end) = ends.renewals.filter(|end| *end < longest) {
            spec.renew_until(end, loaded.policy.bundle.renewal.ceiling);
        }
        let issued = Issued {
            token: spec.mint(&key).map_err(|error| ApiError::bad_request(error.to_line()))?,
            token_id: hex::encode(&spec.id),
            session: session.clone(),
            title: title.clone(),
            acct,
            mark,
            kid: key.kid,
            expires_at: exp,
            expires_in: exp - now,
        };
        let spans_titles = playback.reach.spans_titles(title);
        self.database().write(|db| {
            self.record_token(db, kind, playback, &issued, spans_titles)?;
            extension.map_or(Ok(()), |extension| extension.hand_out(db, playback))
        })?;
        Ok(issued)
    }

    /// An account's revocation covers the whole second in which it was made, so a new token waits for the next.
    ///
    /// Dating the token ahead instead would put it out of reach of a second revocation.
    fn past_revocation(&self, acct: &str, now: i64) -> ApiResult<i64> {
        if !self.is_revoked(Kind::Account, acct, now)? || self.is_revoked(Kind::Account, acct, now + 1)? {
            return Ok(now);
        }
        let wait = ((now + 1) * 1000 - self.clock().now_ms()).clamp(0, 1000);
        self.clock().advance(Duration::from_millis(wait.unsigned_abs()));
        Ok(now + 1)
    }

    fn check_network(&self, loaded: &Loaded, playback: &Playback) -> ApiResult<()> {
        request::check_addresses(&playback.ip)?;
        for address in &playback.ip {
            let request = self.request(&Viewer { peer: Some(*address), ..Viewer::default() });
            let mut inquiry = Inquiry::new(&loaded.edge, &request);
            if playback.reach.routes().any(|route| block_on(inquiry.is_network_denied(route, &loaded.host(None)))) {
                return Err(ApiError::forbidden(
                    "vpn",
                    "this title is not played through the viewer's kind of network",
                ));
            }
        }
        Ok(())
    }

    fn record_token(
        &self,
        db: &Connection,
        kind: &str,
        playback: &Playback,
        issued: &Issued,
        spans_titles: bool,
    ) -> ApiResult<()> {
        let (Playback { account, title, session, terms, ip, .. }, now_ms) = (playback, self.clock().now_ms());
        let stored = json!(terms).to_string();
        if let Some(earlier) = accounts::session(db, session)? {
            limits::check_pace(&earlier, now_ms)?;
            let sql = "UPDATE sessions SET terms = ?, earlier_ms = last_ms, last_ms = ? WHERE id = ?";
            db.prepare_cached(sql)?.execute((stored, now_ms, session))?;
        } else {
            limits::check_opening(db, playback, &self.0.settings, now_ms / 1000)?;
            let row = (session, account, title, now_ms / 1000, stored, now_ms);
            db.prepare_cached("INSERT INTO sessions VALUES (?, ?, ?, ?, ?, ?, NULL)")?.execute(row)?;
            let sql = "INSERT OR IGNORE INTO pseudonyms VALUES (?1, ?3, NULL), (?2, ?3, ?4)";
            db.prepare_cached(sql)?.execute((&issued.acct, &issued.mark, account, title))?;
        }
        keys::note_signed(db, &issued.kid, issued.expires_at)?;
        let details = json!({
            "account": account, "title": title, "session": session, "token_id": issued.token_id, "kid": issued.kid,
            "exp": issued.expires_at, "paths": terms.paths, "ip": (!ip.is_empty()).then_some(ip),
            "spans_titles": spans_titles.then_some(true),
        });
        audit::append(db, now_ms, kind, details)
    }

    /// Audits a 403. Other refusals say nothing about the viewer, and a loop in an app could send any number.
    fn noting_refusal(&self, playback: &Playback, outcome: ApiResult<Issued>) -> ApiResult<Issued> {
        if let Some(error) = outcome.as_ref().err().filter(|error| error.status == StatusCode::FORBIDDEN) {
            let Playback { account, title, ip, .. } = playback;
            let (session, ip) = (playback.opened.map(|_| &playback.session), (!ip.is_empty()).then_some(ip));
            let details =
                json!({ "account": account, "title": title, "session": session, "ip": ip, "error": error.code });
            self.audit("refusal", details)?;
        }
        outcome
    }
}
