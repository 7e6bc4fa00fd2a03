//! Judging a viewer's token with the edge's own core.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::net::{IpAddr, SocketAddr};

use axum::extract::FromRequestParts;
use axum::http::StatusCode;
use axum::http::request::Parts;
use catgate_control::revocation::{Kind, Snapshot};
use catgate_core::{Edge, Headers, Reason, Report, Request};
use serde::Deserialize;

use crate::live::Loaded;
use crate::{ApiError, ApiResult, Service};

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

impl<S: Sync> FromRequestParts<S> for Viewer {
    type Rejection = Infallible;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Infallible> {
        Ok(Self {
            peer: parts.extensions.get::<SocketAddr>().map(SocketAddr::ip),
            headers: parts.headers.iter().map(|(name, value)| (name, value.as_bytes())).collect(),
            query: parts.uri.query().map(String::from),
        })
    }
}

/// What a token with a good signature says of itself, whether or not it was then accepted.
#[derive(Clone, Debug, Deserialize)]
pub struct Verified {
    /// The playback session, which [`Service::session`] looks up.
    pub sub: Option<String>,
    pub acct: Option<String>,
    pub iss: String,
    pub kid: String,
    pub token_id: String,
}

#[derive(Debug)]
pub struct Verdict {
    /// The log record, with `reason` and `client_ip`, and each check behind it.
    pub report: Report,
    pub token: Option<Verified>,
}

impl Verdict {
    /// The accepted token. A bad or missing one is a 401, any other refusal a 403, and an outage a 503.
    pub fn accepted(&self) -> ApiResult<&Verified> {
        use Reason::*;
        let reason = self.report.record.reason;
        let unauthorized = |code: &str, message| ApiError::new(StatusCode::UNAUTHORIZED, code, message);
        Err(match (reason, &self.token) {
            (Ok, Some(token)) => return ApiResult::Ok(token),
            (Unavailable, _) => ApiError::unavailable(serde_json::json!(self.report.record)["error"].take()),
            (BadRequest, _) => ApiError::bad_request("the URL is not acceptable"),
            (NoToken, _) => unauthorized("no_token", "the request has no token"),
            (Expired | NotYetValid, _) => unauthorized(&reason.to_string(), "the token is not valid at this time"),
            (Revoked | Ip | Geo | Vpn | Quality, _) => {
                ApiError::forbidden(reason.to_string(), "this viewer may not play it")
            }
            (NoRoute | Path | Method | UserAgent | Header, _) => {
                ApiError::forbidden("forbidden", "the token is not for this request")
            }
            _ => unauthorized("invalid_token", "the token is not valid"),
        })
    }
}

impl Service {
    /// The edge's verdict on a GET of `path` by this viewer: token, revocation, network and territory.
    ///
    /// Even a public route needs a token here, and no variant is chosen. `path` is escaped as in a URL. Let it name a
    /// manifest, such as `/vod/film/x.mpd`, which need not exist: a token with `max_height` may not have other files.
    pub fn judge(&self, viewer: &Viewer, path: &str) -> ApiResult<Verdict> {
        let loaded = self.0.live.current();
        self.judge_at(&loaded, &loaded.gate, &self.request(viewer, path))
    }

    pub(crate) fn request(&self, viewer: &Viewer, path: &str) -> Request {
        let query = viewer.query.as_ref().map(|query| format!("?{query}")).unwrap_or_default();
        Request {
            id: String::new(),
            now_ms: self.clock().now_ms(),
            peer: viewer.peer,
            method: "GET".into(),
            url: format!("https://service.catgate.invalid/{}{query}", path.strip_prefix('/').unwrap_or(path)),
            headers: viewer.headers.clone(),
        }
    }

    /// A snapshot of the whole journal would be slow to make. So the core is asked again, with just the entries that
    /// bear on the token that it picked, until it has seen them all. Most tokens have none.
    pub(crate) fn judge_at(&self, loaded: &Loaded, edge: &Edge, request: &Request) -> ApiResult<Verdict> {
        let (mut entries, mut snapshot) = (BTreeMap::new(), None);
        loop {
            let report = loaded.explain(edge, request, snapshot.as_ref());
            let token = serde_json::from_value::<Verified>(serde_json::json!(report.record)).ok();
            let Some(Verified { sub, acct, kid, token_id, .. }) = token.clone() else {
                return Ok(Verdict { report, token });
            };
            let (journal, known) = (self.revocations()?, entries.len());
            let ids =
                [(Kind::Key, Some(kid)), (Kind::Token, Some(token_id)), (Kind::Session, sub), (Kind::Account, acct)];
            for (kind, id) in ids.into_iter().filter_map(|(kind, id)| Some((kind, id?))) {
                let scopes = journal.scopes(kind, &id, request.now_ms / 1000);
                entries.extend((!scopes.is_empty()).then_some(((kind, id), scopes)));
            }
            if entries.len() == known {
                return Ok(Verdict { report, token });
            }
            let listed = entries.iter().map(|((kind, id), scopes)| (*kind, id.as_str(), scopes.iter().collect()));
            snapshot = Some(Snapshot::new(journal.sequence(), listed));
        }
    }
}
