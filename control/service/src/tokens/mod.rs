//! Minting and refreshing.

mod limits;
mod request;

use std::net::IpAddr;
use std::time::Duration;

use axum::http::StatusCode;
use catgate_control::random;
use catgate_control::revocation::Kind;
use catgate_core::bundle::Route;
use catgate_core::text::quoted;
use catgate_core::token::UnverifiedToken;
use catgate_core::{Outcome, Reason};
use rusqlite::Connection;
use serde::Serialize;
use serde_json::json;

pub use self::request::{MintRequest, RefreshRequest};
pub(crate) use self::request::{Terms, check_id};
use crate::live::Loaded;
use crate::{ApiError, ApiResult, Extension, Service, Viewer, accounts, audit, keys};

/// A token that is about to be issued.
#[derive(Clone, Debug)]
pub struct Playback {
    /// The real id, as the back end gave it.
    pub account: String,
    pub title: String,
    pub session: String,
    /// The viewer's addresses, if the back end gave any.
    pub ip: Vec<IpAddr>,
    terms: Terms,
    /// With none, this token opens the playback session.
    opened: Option<i64>,
}

impl Playback {
    /// Prefixes, or regular expressions that start with `^`.
    pub fn paths(&self) -> &[String] {
        &self.terms.paths
    }

    /// The title of each path that lies in one title's folder on a guarded route.
    pub fn titles_in_paths(&self, routes: &[Route]) -> Vec<String> {
        let title = |path: &String| {
            let folder = request::folder_of(path).ok()?;
            let route = routes.iter().find(|route| route.path.covers(&folder)).filter(|route| !route.public)?;
            let title = match route.title.is_empty() {
                true => request::title_at(routes, &folder).filter(|_| route.path.stars() > 0)?,
                false => route.title_of(&folder),
            };
            (!title.contains('*')).then_some(title)
        };
        self.paths().iter().filter_map(title).collect()
    }
}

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
        let (terms, title) = (request.terms(&loaded.issuer)?, request.title(&loaded)?);
        let (session, opened) = match &request.session {
            None => (format!("sess_{}", hex::encode(random::<12>()?)), None),
            Some(id) => {
                check_id("session", id)?;
                // After this long its revocation, if it has one, may have lapsed.
                let since_ms = self.clock().now_ms() - i64::from(loaded.issuer.max_lifetime) * 1000;
                let session = self.session(id)?.filter(|session| {
                    session.account == request.account
                        && session.title.eq_ignore_ascii_case(&title)
                        && session.paths() == request.paths
                        && session.last_ms > since_ms
                });
                let message =
                    || format!("{} is not a recent playback session with this account, title and paths", quoted(id));
                let session =
                    session.ok_or_else(|| ApiError::new(StatusCode::NOT_FOUND, "unknown_session", message()))?;
                (session.id, Some(session.opened))
            }
        };
        let playback =
            Playback { account: request.account.clone(), title, session, ip: request.ip.clone(), terms, opened };
        self.noting_refusal(&playback, self.issue("mint", &loaded, &playback, self.clock().now(), extension))
    }

    /// Follows a token that is still good with another, on the same terms.
    pub fn refresh(&self, request: &RefreshRequest, extension: Option<&dyn Extension>) -> ApiResult<Issued> {
        let loaded = self.0.live.current();
        let unauthorized = |code, message: &str| ApiError::new(StatusCode::UNAUTHORIZED, code, message);
        let invalid = || unauthorized("invalid_token", "the token is not one of this service's, or its key is gone");
        UnverifiedToken::parse(&request.token).map_err(|_| invalid())?;

        // The request is not the viewer's, so the token's limits on path and address have no bearing.
        let asked = self.request(&Viewer::default().with_token(&request.token), "/");
        let verdict = self.judge_at(&loaded, &loaded.verifier, &asked)?;
        let failed =
            |name| verdict.report.checks.iter().any(|check| check.name == name && check.result == Outcome::Fail);
        let sub = verdict.token.as_ref().filter(|token| token.iss == loaded.issuer.name && !failed("issuer"));
        let session =
            self.session(sub.and_then(|token| token.sub.as_deref()).ok_or_else(invalid)?)?.ok_or_else(invalid)?;
        let accounts::Session { id, account, title, terms, opened, .. } = session;
        let playback = Playback { account, title, session: id, ip: request.ip.clone(), terms, opened: Some(opened) };

        let outcome = if failed("revocation") {
            Err(ApiError::forbidden("revoked", "the token is revoked"))
        } else if failed("expiry") {
            Err(unauthorized("expired", "the token has expired: mint another, with the same `session`"))
        } else {
            self.issue("refresh", &loaded, &playback, asked.now_ms / 1000, extension)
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
        extension.map_or(Ok(()), |extension| extension.admit(self, playback))?;

        let wanted = now + terms.lifetime.min(loaded.issuer.max_lifetime.into());
        let key = self.signer(wanted)?;
        let exp = key.exp.map_or(wanted, |exp| exp.min(wanted));
        let mut spec = terms.spec(loaded, playback.opened.unwrap_or(now), now)?;
        (spec.sub, spec.exp) = (Some(session.clone()), Some(exp));
        spec.claims.extend([("acct".into(), json!(acct)), ("mark".into(), json!(mark))]);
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
        self.database().write(|db| self.record_token(db, kind, playback, &issued))?;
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
            let viewer = Viewer { peer: Some(*address), ..Viewer::default() };
            for path in playback.paths().iter().filter(|path| path.starts_with('/')) {
                let request = self.request(&viewer, &format!("{}/", path.trim_end_matches('/')));
                if loaded.explain(&loaded.network_gate, &request, None).record.reason == Reason::Vpn {
                    return Err(ApiError::forbidden(
                        "vpn",
                        "this title is not played through the viewer's kind of network",
                    ));
                }
            }
        }
        Ok(())
    }

    fn record_token(&self, db: &Connection, kind: &str, playback: &Playback, issued: &Issued) -> ApiResult<()> {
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
