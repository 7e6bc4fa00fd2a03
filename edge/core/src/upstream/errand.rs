//! One file to fetch. Only here does a credential join a request, and only that of the origin that the request is for.

use std::time::Duration;

use super::{bucket, shield, sigv4};
use crate::base::headers::Headers;
use crate::base::host::{FetchError, Host};
use crate::base::http::{Cache, ORIGIN_TIMEOUT, OriginRequest, Request, Response};
use crate::base::text::lossy;
use crate::base::url::with_query;
use crate::config::{Edge, SecretId, Upstream};

/// A request that has no origin yet.
pub(crate) struct Errand {
    pub method: &'static str,
    /// Path and query, below the origin's base path.
    pub target: String,
    pub headers: Headers,
    /// It is as the viewer sent it, for the origin to judge, so no cache may answer it or keep the answer.
    pub is_personal: bool,
    /// Whether the origin's credential goes with it.
    pub is_vouched_for: bool,
}

/// Why no response came.
pub(crate) enum Miss {
    Fetch(FetchError),
    /// The path names a folder of a bucket, which the bucket would list.
    NoObject,
}

/// What came of an errand, and from which origin.
pub(crate) struct Sent<'e, B> {
    pub origin: Upstream<'e>,
    pub outcome: Result<Response<B>, Miss>,
    /// What was wrong with the first origin, where this is its standby.
    pub first_failure: Option<String>,
    /// The shield was of no use, so this location asked the origin itself.
    pub missed_shield: bool,
}

impl Errand {
    /// One whose answer every viewer may share.
    pub fn new(method: &'static str, target: String, headers: Headers) -> Self {
        Self { method, target, headers, is_personal: false, is_vouched_for: true }
    }

    /// Asks `origin`, and then its standby if it fails.
    pub async fn send<'e, H: Host>(
        &self,
        edge: &'e Edge,
        origin: Upstream<'e>,
        viewer: &Request,
        host: &H,
    ) -> Sent<'e, H::Body> {
        let mut standby = edge.bundle.standby_of(origin);
        let timeout = standby.map_or(ORIGIN_TIMEOUT, |(_, after)| self.patience(after));
        let (mut origin, mut timeout, mut first_failure, mut missed_shield) = (origin, timeout, None, false);
        loop {
            let outcome = match self.address(edge, origin, viewer.now_ms, timeout) {
                Ok(direct) => self.fetch(edge, &direct, viewer, host, &mut missed_shield).await.map_err(Miss::Fetch),
                Err(miss) => Err(miss),
            };
            let Some(((next, _), failure)) = standby.take().and_then(|next| Some((next, failure(&outcome)?))) else {
                return Sent { origin, outcome, first_failure, missed_shield };
            };
            first_failure = Some(format!("{origin} failed: {failure}"));
            (origin, timeout) = (next, ORIGIN_TIMEOUT.saturating_sub(timeout));
        }
    }

    /// Asks `origin` and no other, as the shield does.
    pub async fn send_directly<H: Host>(
        &self,
        edge: &Edge,
        origin: Upstream<'_>,
        now_ms: i64,
        host: &H,
    ) -> Result<Response<H::Body>, FetchError> {
        host.fetch(&self.address(edge, origin, now_ms, ORIGIN_TIMEOUT).or(Err(FetchError::Unreachable))?).await
    }

    async fn fetch<H: Host>(
        &self,
        edge: &Edge,
        direct: &OriginRequest,
        viewer: &Request,
        host: &H,
        missed_shield: &mut bool,
    ) -> Result<Response<H::Body>, FetchError> {
        if H::HAS_SHIELDS
            && !*missed_shield
            && let Some(order) = shield::order(edge, direct, (&self.target, &self.headers), viewer, host)
        {
            let sent = host.fetch(&order).await;
            // Either the shield or the origin is slow. No time is left to find out, but the standby need not share it.
            let is_silent = matches!(sent, Err(FetchError::Timeout));
            let outcome = if is_silent { Some(sent) } else { sent.ok().and_then(shield::outcome) };
            *missed_shield = is_silent || outcome.is_none();
            if let Some(outcome) = outcome {
                return outcome;
            }
        }
        host.fetch(direct).await
    }

    /// An origin holds back a blocking playlist reload on purpose.
    fn patience(&self, usual: Duration) -> Duration {
        if self.target.contains("_HLS_msn=") { usual.max(ORIGIN_TIMEOUT / 2) } else { usual }
    }

    fn address(&self, edge: &Edge, origin: Upstream, now_ms: i64, timeout: Duration) -> Result<OriginRequest, Miss> {
        let &Self { method, is_personal, is_vouched_for, .. } = self;
        let secret = |id: &SecretId| edge.secret(id).or(Err(Miss::Fetch(FetchError::Unreachable)));
        let text = |id: &SecretId| secret(id).map(|bytes| lossy(&bytes).into_owned());
        let mut request = OriginRequest {
            destination: origin.destination(),
            method,
            url: [origin.url, &self.target].concat(),
            headers: self.headers.clone(),
            timeout,
            cache: if is_personal || !is_vouched_for { Cache::Bypass } else { Cache::ByUrl },
        };
        if !is_vouched_for {
            return Ok(request);
        }
        if let Some(auth) = origin.auth {
            request.headers.set(&auth.header, secret(&auth.secret)?);
        }
        let Some(named) = origin.named.filter(|_| origin.is_bucket()) else { return Ok(request) };

        let object = bucket::Object::of(&request.url, &named.keep_query).ok_or(Miss::NoObject)?;
        request.url = with_query(&format!("{}{}", object.site, object.path), &object.query);
        if !is_personal {
            request.cache = Cache::ByKey(request.url.clone());
        }
        if let Some(query) = &named.query {
            request.url.extend([if object.query.is_empty() { "?" } else { "&" }, &text(query)?]);
            request.headers.remove("authorization");
        }
        if let Some(settings) = &named.sigv4 {
            // A cache turns HEAD into GET, and the method is signed.
            request.method = "GET";
            let signer = sigv4::Signer {
                region: &settings.region,
                service: &settings.service,
                access_key_id: &text(&settings.access_key_id)?,
                secret_access_key: &text(&settings.secret_access_key)?,
                session_token: settings.session_token.as_ref().map(text).transpose()?,
            };
            signer.sign_get(&object.site.authority(), &object.path, &object.query, now_ms, &mut request.headers);
        }
        Ok(request)
    }
}

/// A target as `origin` is asked for it, less any credential.
pub(crate) fn as_asked(origin: Upstream, target: String) -> String {
    let bucket = origin.named.filter(|_| origin.is_bucket());
    let object = bucket.and_then(|named| bucket::Object::of(&format!("https://host{target}"), &named.keep_query));
    object.map_or(target, |object| with_query(&object.path, &object.query))
}

/// Why an outcome calls for the standby, if it does.
fn failure<B>(outcome: &Result<Response<B>, Miss>) -> Option<String> {
    match outcome {
        Ok(response) => (response.status >= 500).then(|| format!("it answered {}", response.status)),
        Err(Miss::Fetch(error)) => Some(error.as_str().into()),
        Err(Miss::NoObject) => None,
    }
}
