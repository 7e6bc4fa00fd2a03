//! Judging a viewer's token with the edge's own core.

use std::net::IpAddr;

use axum::http::StatusCode;
use catgate_control::revocation::{Kind, Snapshot};
use catgate_core::{Bearer, Headers, Inquiry, Reason, Refusal, Request, block_on};

use super::places;
use crate::base::{ApiError, ApiResult};
use crate::state::{Loaded, Service};
use crate::store::Session;

const NO_ACCOUNT: &str = "the token was not minted by this service, so it has no account";

/// What a viewer sent. A handler can take it as an argument. It has no `Debug` form, since it holds tokens.
///
/// The token may be in a header, cookie or query parameter that the policy names, or in `Authorization: Bearer`.
#[derive(Clone, Default)]
pub struct Viewer {
    pub peer: Option<IpAddr>,
    pub headers: Headers,
    pub query: Option<String>,
}

impl Viewer {
    /// Adds a token that came some other way, such as in the path.
    pub fn with_token(mut self, token: &str) -> Self {
        self.headers.append("authorization", token);
        self
    }
}

/// Whether a viewer may play a title, with as much as is known of who asked.
#[derive(Debug)]
pub struct Verdict {
    pub client_ip: Option<IpAddr>,
    pub token_id: Option<String>,
    pub session: Option<Session>,
    /// The core's exact reason, where it refused.
    pub reason: Option<Reason>,
    /// The title that may be played. A bad or missing token is a 401, any other refusal a 403, and an outage a 503.
    pub title: ApiResult<String>,
}

impl Service {
    /// Whether the edge of a CDN that the token names would serve this viewer some of a title.
    ///
    /// That title is `wanted`, if a token's paths name it, and otherwise the one of its playback session.
    pub fn judge(&self, viewer: &Viewer, wanted: Option<&str>) -> ApiResult<Verdict> {
        let (loaded, request) = (self.latest()?, self.request(viewer));
        let mut inquiry = Inquiry::new(&loaded.edge, &request);
        let client_ip = inquiry.client_ip();
        let bearers = match inquiry.bearers(&loaded.host(None)) {
            Ok(bearers) => bearers,
            Err(refusal) => {
                let (reason, title) = (Some(refusal.reason), Err(answer(refusal)));
                return Ok(Verdict { client_ip, token_id: None, session: None, reason, title });
            }
        };

        // Each token stands alone. Of several refusals, the one that got furthest says most.
        let mut verdicts = Vec::new();
        for bearer in &bearers {
            let session = self.session_of(&loaded, bearer)?;
            let revoked = self.revocations_of(bearer, request.now_ms / 1000)?;
            let usable = block_on(inquiry.may_use(bearer, &loaded.host(revoked.as_ref())));
            let (title, outcome) = match &session {
                Some(session) => judge_title(&loaded, &mut inquiry, bearer, session, wanted, usable),
                None => (String::new(), usable),
            };
            let (reason, is_stranger) = (outcome.as_ref().err().map(|refusal| refusal.reason), session.is_none());
            let is_for_another = wanted.is_some_and(|wanted| wanted != title);
            let title = match outcome.map_err(answer) {
                Err(error) if !is_stranger || error.status != StatusCode::FORBIDDEN => Err(error),
                Ok(()) if !is_stranger => Ok(title),
                _ => Err(ApiError::forbidden("unknown_session", NO_ACCOUNT)),
            };
            let verdict = Verdict { client_ip, token_id: Some(bearer.token_id().into()), session, reason, title };
            if !is_for_another && verdict.title.is_ok() {
                return Ok(verdict);
            }
            verdicts.push(((is_for_another, is_stranger, reason == Some(Reason::Expired)), verdict));
        }
        let furthest = verdicts.into_iter().min_by_key(|(shortfall, _)| *shortfall);
        furthest.map(|(_, verdict)| verdict).ok_or_else(|| ApiError::unavailable("no token was judged"))
    }

    /// Another issuer's `sub` is not one of our playback sessions, whatever it spells.
    fn session_of(&self, loaded: &Loaded, bearer: &Bearer) -> ApiResult<Option<Session>> {
        bearer.sub().filter(|_| bearer.issuer() == loaded.issuer.name).map_or(Ok(None), |id| self.session(id))
    }

    /// The request as the core takes it. The service has no content, so only the query of its URL matters.
    pub(crate) fn request(&self, viewer: &Viewer) -> Request {
        Request {
            id: String::new(),
            now_ms: self.clock().now_ms(),
            peer: viewer.peer,
            method: "GET".into(),
            url: format!("https://service.catgate.invalid/?{}", viewer.query.as_deref().unwrap_or_default()),
            headers: viewer.headers.clone(),
        }
    }

    /// The journal's entries that bear on one token, since a snapshot of them all would be slow to make.
    pub(crate) fn revocations_of(&self, bearer: &Bearer, now: i64) -> ApiResult<Option<Snapshot>> {
        let (journal, acct) = (self.revocations()?, bearer.acct());
        let ids = [
            (Kind::Key, Some(bearer.kid())),
            (Kind::Token, Some(bearer.token_id())),
            (Kind::Session, bearer.sub()),
            (Kind::Account, acct.as_deref()),
        ];
        let ids = ids.into_iter().chain(bearer.other_kids().map(|kid| (Kind::Key, kid)));
        let entries = ids.filter_map(|(kind, id)| Some((kind, id?, journal.scopes(kind, id?, now))));
        let entries: Vec<_> = entries.filter(|(.., scopes)| !scopes.is_empty()).collect();
        let listed = entries.iter().map(|(kind, id, scopes)| (*kind, *id, scopes.iter().collect()));
        Ok((!entries.is_empty()).then(|| Snapshot::new(journal.sequence(), listed)))
    }
}

/// The title that a token of this playback session is judged for, and the verdict.
fn judge_title<'e>(
    loaded: &Loaded,
    inquiry: &mut Inquiry<'e>,
    bearer: &Bearer<'e>,
    session: &Session,
    wanted: Option<&str>,
    usable: Result<(), Refusal>,
) -> (String, Result<(), Refusal>) {
    let uncovered = || Refusal { reason: Reason::Path, detail: "the token does not cover its title".into() };
    let Ok(reach) = loaded.reach(session.paths()) else { return (session.title.clone(), usable.and(Err(uncovered()))) };
    let title = wanted.filter(|wanted| reach.titles(&session.title).contains(*wanted)).unwrap_or(&session.title);
    let served = usable.and_then(|()| {
        let mut refusals = Vec::new();
        for place in places::deciding(loaded, &reach, title) {
            match block_on(inquiry.is_served(bearer, &place, &loaded.host(None))) {
                Ok(()) => return Ok(()),
                Err(refusal) => refusals.push(refusal),
            }
        }
        // After an outage a retry may succeed. A route that cannot apply the token's cap says least.
        let rank =
            |refusal: &Refusal| (refusal.reason != Reason::Unavailable, refusal.reason == Reason::UnsupportedClaim);
        Err(refusals.into_iter().min_by_key(rank).unwrap_or_else(uncovered))
    });
    (title.into(), served)
}

fn answer(Refusal { reason, detail }: Refusal) -> ApiError {
    use Reason::*;
    let unauthorized = |code: &str, message| ApiError::new(StatusCode::UNAUTHORIZED, code, message);
    match reason {
        Unavailable => ApiError::unavailable(detail),
        BadRequest => ApiError::bad_request("the URL is not acceptable"),
        NoToken => unauthorized("no_token", "the request has no token"),
        Expired | NotYetValid => unauthorized(&reason.to_string(), "the token is not valid at this time"),
        Revoked | Ip | Geo | Vpn | Quality => ApiError::forbidden(reason.to_string(), "this viewer may not play it"),
        Path => ApiError::forbidden("forbidden", "the token does not cover its title's folder"),
        UserAgent | Header | Watermark => ApiError::forbidden("forbidden", "the token is not for this request"),
        _ => unauthorized("invalid_token", "the token is not valid"),
    }
}
