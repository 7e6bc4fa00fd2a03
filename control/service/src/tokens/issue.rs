//! Minting and refreshing.

use std::time::Duration;

use axum::http::StatusCode;
use catgate_control::random;
use catgate_control::revocation::Kind;
use catgate_core::text::quoted;
use catgate_core::token::UnverifiedToken;
use catgate_core::{Inquiry, Reason, block_on};
use serde::Serialize;
use serde_json::json;

use super::judge::Viewer;
use super::limits;
use super::playback::Playback;
use super::request::{self, MintRequest, RefreshRequest, check_id};
use crate::base::{ApiError, ApiResult};
use crate::content::Vault;
use crate::entitlements::Ends;
use crate::state::{Loaded, Service};
use crate::store::{Session, Tables};
use crate::{accounts, audit};

/// It has no `Debug` form, since it holds a token.
#[derive(Clone, Serialize, schemars::JsonSchema)]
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

#[derive(Clone, Copy, PartialEq)]
enum Occasion {
    Mint,
    Refresh,
}

impl Service {
    /// Opens a playback session, or goes on with the one named. It returns once the token is on record.
    ///
    /// With a `vault`, here and in a refresh, the account must be entitled to each title that the token opens.
    pub fn mint(&self, request: &MintRequest, vault: Option<&Vault>) -> ApiResult<Issued> {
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
        self.noting_refusal(&playback, self.issue(Occasion::Mint, &loaded, &playback, self.clock().now(), vault))
    }

    /// Follows a token that is still good with another, on the same terms.
    pub fn refresh(&self, request: &RefreshRequest, vault: Option<&Vault>) -> ApiResult<Issued> {
        let loaded = self.latest()?;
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

        let Session { id, account, title, terms, opened, .. } =
            self.session(bearer.sub().ok_or_else(invalid)?)?.ok_or_else(invalid)?;
        let (ip, reach) = (request.ip.clone(), loaded.reach(&terms.paths)?);
        let playback = Playback { account, title, session: id, ip, reach, terms, opened: Some(opened) };
        let outcome = match in_force.map_err(|refusal| refusal.reason) {
            Ok(()) => self.issue(Occasion::Refresh, &loaded, &playback, now, vault),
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
        occasion: Occasion,
        loaded: &Loaded,
        playback: &Playback,
        now: i64,
        vault: Option<&Vault>,
    ) -> ApiResult<Issued> {
        let Playback { account, title, session, terms, .. } = playback;
        let (acct, mark) = self
            .database()
            .read(|db| Ok((accounts::pseudonym(db, account, None)?, accounts::pseudonym(db, account, Some(title))?)))?;
        let now = if occasion == Occasion::Mint { self.past_revocation(&acct, now)? } else { now };
        for (kind, id) in [(Kind::Session, session), (Kind::Account, &acct)] {
            if self.is_revoked(kind, id, now)? {
                return Err(ApiError::forbidden("revoked", format!("the {kind} is revoked")));
            }
        }
        self.check_network(loaded, playback)?;
        let ends = vault.map_or(Ok(Ends::default()), |vault| self.admit(loaded, playback, vault))?;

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
            self.record_token(db, occasion, playback, &issued, spans_titles)?;
            // In this write, so that a rental starts only if the token is handed out.
            vault.map_or(Ok(()), |vault| {
                vault.within(db, self.clock().now_ms()).start_keyless_rentals(account, title, &playback.reach)
            })
        })?;
        Ok(issued)
    }

    fn admit(&self, loaded: &Loaded, playback: &Playback, vault: &Vault) -> ApiResult<Ends> {
        let Playback { account, title, reach, .. } = playback;
        let ends = self.database().read(|db| vault.within(db, self.clock().now_ms()).admit(account, title, reach))?;
        playback.check_span(loaded).map(|()| ends)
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
        db: &Tables,
        occasion: Occasion,
        playback: &Playback,
        issued: &Issued,
        spans_titles: bool,
    ) -> ApiResult<()> {
        let (Playback { account, title, session, terms, ip, .. }, now_ms) = (playback, self.clock().now_ms());
        db.lock_account(account)?;
        if let Some(earlier) = db.session(session)? {
            limits::check_pace(&earlier, now_ms)?;
            db.continue_session(session, terms, now_ms)?;
        } else {
            limits::check_opening(db, playback, &self.0.settings, now_ms / 1000)?;
            db.open_session(session, account, title, terms, now_ms)?;
            db.add_pseudonyms(&issued.acct, &issued.mark, account, title)?;
        }
        let details = json!({
            "account": account, "title": title, "session": session, "token_id": issued.token_id, "kid": issued.kid,
            "exp": issued.expires_at, "paths": terms.paths, "ip": (!ip.is_empty()).then_some(ip),
            "spans_titles": spans_titles.then_some(true),
        });
        let kind = match occasion {
            Occasion::Mint => "mint",
            Occasion::Refresh => "refresh",
        };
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
