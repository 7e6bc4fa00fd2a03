//! Minting and refreshing.

use std::time::Duration;

use axum::http::StatusCode;
use catgate_control::random;
use catgate_control::revocation::Kind;
use catgate_core::text::quoted;
use catgate_core::token::UnverifiedToken;
use catgate_core::{Inquiry, Reason, block_on};
use serde_json::json;

use super::issued::Issued;
use super::judge::Viewer;
use super::playback::Playback;
use super::request::{self, MintRequest, RefreshRequest, check_id};
use crate::accounts;
use crate::base::{ApiError, ApiResult};
use crate::content::Vault;
use crate::entitlements::Admission;
use crate::state::{Loaded, Service};
use crate::store::Session;
use crate::streams::{self, Claim, Start};

impl Service {
    /// Opens a playback session, or goes on with the one named. It returns once the token is on record.
    ///
    /// With a `vault`, here and in a refresh, the account must be entitled to each title that the token opens.
    pub fn mint(&self, request: &MintRequest, vault: Option<&Vault>) -> ApiResult<Issued> {
        let loaded = self.0.live.current();
        check_id("account", &request.account)?;
        let terms = request.terms(&loaded.issuer)?;
        let reach = loaded.reach(&request.paths).map_err(|error| error.with("member", "paths"))?;
        let (session, title, opened, terms) = match &request.session {
            None => (format!("sess_{}", hex::encode(random::<12>()?)), request.title(&loaded, &reach)?, None, terms),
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
                (session.id, session.title, Some(session.opened), terms.following(&session.terms))
            }
        };
        let (account, ip) = (request.account.clone(), request.ip.clone());
        let (device, device_name) = (request.device.as_deref(), request.device_name.as_deref());
        let start = Some(Start { device, device_name, end: &request.end });
        let mut playback = Playback { account, title, session, ip, reach, terms, opened, start };
        let outcome = self.issue(&loaded, &mut playback, self.clock().now(), vault);
        self.noting_refusal(&playback, outcome)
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
        let mut playback =
            Playback { account, title, session: id, ip, reach, terms, opened: Some(opened), start: None };
        let outcome = match in_force.map_err(|refusal| refusal.reason) {
            Ok(()) => self.issue(&loaded, &mut playback, now, vault),
            Err(Reason::Revoked) => {
                self.unless_ended(&playback, ApiError::forbidden("revoked", "the token is revoked"))
            }
            Err(Reason::Expired) => {
                let message = "the token has expired: mint another, with the same `session`";
                self.unless_ended(&playback, unauthorized("expired", message))
            }
            Err(_) => Err(invalid()),
        };
        self.noting_refusal(&playback, outcome)
    }

    /// `now` is from before any look at the journal, so that a revocation made after the look covers this token too.
    fn issue(&self, loaded: &Loaded, playback: &mut Playback, now: i64, vault: Option<&Vault>) -> ApiResult<Issued> {
        let Playback { account, title, session, .. } = &*playback;
        let (acct, mark) = self
            .database()
            .read(|db| Ok((accounts::pseudonym(db, account, None)?, accounts::pseudonym(db, account, Some(title))?)))?;
        let now = if playback.start.is_some() { self.past_revocation(&acct, now)? } else { now };
        for (kind, id) in [(Kind::Session, session), (Kind::Account, &acct)] {
            if self.is_revoked(kind, id, now)? {
                return self.unless_ended(playback, ApiError::forbidden("revoked", format!("the {kind} is revoked")));
            }
        }
        self.check_network(loaded, playback)?;
        let Admission { ends, allowance, has_rental_to_start } =
            vault.map_or(Ok(Admission::default()), |vault| self.admit(loaded, playback, vault))?;
        let (limits, allowance) = (&self.0.settings.limits, allowance.as_ref());
        playback.terms.is_counted |= playback.is_limited(limits, allowance);
        let playback @ Playback { account, title, session, terms, .. } = &*playback;

        let longest = now + i64::from(loaded.issuer.max_lifetime);
        let wanted = (now + terms.lifetime).min(longest).min(ends.token.unwrap_or(i64::MAX));
        let key = self.signer(wanted)?;
        let exp = key.exp.map_or(wanted, |exp| exp.min(wanted));
        let mut spec = terms.spec(loaded, playback.opened.unwrap_or(now), now)?;
        (spec.sub, spec.exp) = (Some(session.clone()), Some(exp));
        spec.claims.extend([("acct".into(), json!(acct)), ("mark".into(), json!(mark))]);
        let renewal = &loaded.policy.bundle.renewal;
        let is_renewed = !renewal.by.is_empty() && !terms.is_never_renewed;
        let ceiling = if is_renewed { (now + i64::from(renewal.ceiling)).min(longest) } else { exp };
        // In the token, so that no later edit to the policy lets the edge renew a stream that has given up its slot.
        let ceiling = (terms.is_counted || terms.is_never_renewed).then_some(ceiling);
        let renewals = ends.renewals.filter(|end| *end < longest).into_iter().chain(ceiling).min();
        if let Some(end) = renewals {
            spec.renew_until(end, renewal.ceiling);
        }
        let held_until = exp.max(renewals.unwrap_or(exp)) + i64::from(loaded.issuer.clock_skew);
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
            would_refuse: Vec::new(),
        };
        let may_need_slot = terms.is_counted && playback.start.is_some();
        let revoked = &if may_need_slot { self.revoked_streams(account, &issued.acct)? } else { Vec::new() };
        let claim = terms.is_counted.then(|| Claim { revoked, ..playback.claim(limits, allowance, held_until) });
        let granted = self.database().write(|db| {
            let granted = self.record_token(db, loaded, playback, claim, &issued)?;
            // In this write, so that a rental starts only if the token is handed out.
            vault.filter(|_| has_rental_to_start).map_or(Ok(()), |vault| {
                vault.within(db, self.clock().now_ms()).start_keyless_rentals(account, title, &playback.reach)
            })?;
            Ok(granted)
        })?;
        self.after_ending(&granted.ended);
        granted.over.iter().for_each(|refusal| self.count_limit(refusal, "reported"));
        Ok(Issued { would_refuse: granted.over, ..issued })
    }

    /// Refuses: with the reason for which the stream was ended, if it was, and otherwise with `refusal`.
    fn unless_ended(&self, playback: &Playback, refusal: ApiError) -> ApiResult<Issued> {
        let end = self.database().read(|db| db.stream(&playback.session))?.and_then(|stream| stream.end);
        Err(end.as_ref().map_or(refusal, streams::ended))
    }

    fn admit(&self, loaded: &Loaded, playback: &Playback, vault: &Vault) -> ApiResult<Admission> {
        let Playback { account, title, reach, .. } = playback;
        let admission =
            self.database().read(|db| vault.within(db, self.clock().now_ms()).admit(account, title, reach))?;
        playback.check_span(loaded).map(|()| admission)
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
}
