//! The life of a request, from the top: what was asked, by which token, under which rules, from the origin, with which
//! edits, and the line that it leaves in the log.

use serde::Serialize;

use crate::base::checks::{Check, Checklist, Outcome};
use crate::base::headers::Headers;
use crate::base::host::Host;
use crate::base::http::{Body, Request, Response};
use crate::base::reason::{Reason, Refusal};
use crate::base::url::UrlParts;
use crate::config::{Carriers, ConfigError, Cors, Edge};
use crate::decision::Decision;
use crate::keep::HELD_FLAG;
use crate::log::LogRecord;
use crate::observe;
use crate::request::carrier::Carrier;
use crate::request::client;
use crate::request::format::Format;
use crate::request::stripped::Stripped;
use crate::respond::documents;
use crate::respond::failure::Failure;
use crate::respond::forward::Forward;
use crate::respond::grant::Grant;
use crate::respond::handover::hand_over;
use crate::respond::own;
use crate::respond::renewal::{self, Offer};
use crate::respond::shielded;
use crate::respond::verdict::Verdict;
use crate::upstream::{errand, shield};

/// Answers one request and logs one line. Without a configuration it answers 503.
pub async fn serve<H: Host>(edge: Result<&Edge, &ConfigError>, request: &Request, host: &H) -> Response<Body<H::Body>> {
    // Another location has judged the viewer, and logs the line.
    if H::HAS_SHIELDS
        && let Ok(edge) = edge
        && let Some(order) = shield::ordered(edge, request)
    {
        return Box::pin(shielded::answer(edge, order, request, host)).await;
    }
    let mut record = LogRecord::new(request);
    let mut response = match judge(edge, request, host, &mut record, &mut Checklist::new(false)).await {
        Verdict::Preflight(response) => response,
        Verdict::Deny(refusal, reaction) => own::refuse(request, &refusal, reaction, &mut record),
        Verdict::Allow(grant) => answer(&grant, request, host, &mut record).await,
        Verdict::Forward(forward) => Box::pin(pass_on(&forward, request, host, &mut record)).await,
    };
    if request.method == "HEAD" || matches!(response.status, 204 | 304) {
        response.body = Body::Bytes(Vec::new());
    }
    match edge {
        Ok(edge) if edge.observes && response.headers.lines("access-control-allow-origin").next().is_some() => {}
        Ok(edge) => edge.bundle.cors.decorate(request, &edge.bundle.carriers, &mut response.headers),
        // So that a web player sees a 503, which it retries.
        Err(_) => Cors::default().decorate(request, &Carriers::default(), &mut response.headers),
    }
    response.headers.set("catgate-request-id", request.id.as_str());
    record.status = response.status;
    // Before the body, so that a viewer who hangs up still leaves a line.
    host.log(&record.to_line());
    response
}

/// First, what needs no decision: an edge that has no configuration, and a browser's preflight.
async fn judge<'e, H: Host>(
    edge: Result<&'e Edge, &ConfigError>,
    request: &'e Request,
    host: &H,
    record: &mut LogRecord,
    checks: &mut Checklist,
) -> Verdict<'e, H::Body> {
    let edge = match edge {
        Ok(edge) => edge,
        Err(error) => {
            record.path = Stripped::new(&request.url, &Carriers::default()).path_for_log();
            record.client_ip = request.peer.map(|peer| peer.to_canonical());
            checks.note("configuration", Outcome::Fail, || error.0.clone());
            return Verdict::Deny(Reason::Unavailable.because(&error.0), None);
        }
    };
    record.client_ip = client::address(request, &edge.bundle.client);
    if edge.is_previous {
        record.flag("previous_bundle");
    }
    if edge.is_deployed {
        record.flag("deployed_bundle");
    }
    if host.memory().is_some_and(|memory| memory.holds_bundle.get()) {
        record.flag(HELD_FLAG);
    }
    let verdict = if let Some(response) = Cors::preflight(request) {
        record.path = Stripped::new(&request.url, &edge.bundle.carriers).path_for_log();
        record.flag("preflight");
        checks.note("preflight", Outcome::Pass, || "answered at the edge, with no token".into());
        Verdict::Preflight(response)
    } else {
        let mut decision = Decision::new(edge, request, host, record, checks);
        match decide(&mut decision).await {
            Ok(grant) => Verdict::Allow(Box::new(grant)),
            Err(refusal) => Verdict::Deny(refusal, decision.reaction),
        }
    };
    if edge.observes { observe::overrule(verdict, edge, request, host, record, checks) } else { verdict }
}

/// Then the decision, with the cheapest refusals first: URL, route, token, the route's rules, variant.
async fn decide<'e, H: Host>(decision: &mut Decision<'e, '_, H>) -> Result<Grant<'e>, Refusal> {
    let (url, candidates) = decision.read_request()?;
    let route = decision.find_route(&url)?;
    decision.expect_rights(route, &url);
    let token = match route {
        Some(route) if route.public => None,
        _ => Some(decision.choose_token(&candidates, &url).await?),
    };
    let method = decision.check_method()?;
    let claims = token.as_ref().map(|(_, token)| token.claims());
    let marking = decision.find_marking(route, &url)?;
    decision.apply_rules(route, claims, &url).await?;
    let mark = match marking.zip(claims) {
        Some((marking, claims)) => decision.mark(route, marking, claims, &url).await?,
        None => None,
    };
    let requested = UrlParts::split(&decision.request.url).map_or("", |parts| parts.target);
    Ok(Grant {
        edge: decision.edge,
        method,
        url,
        requested,
        candidates,
        token,
        route,
        mark,
        warning: decision.warning,
        is_uncapped: false,
    })
}

/// Then the answer: a renewal if one is due, and a redirect that moves the token or else the origin's file.
async fn answer<H: Host>(
    grant: &Grant<'_>,
    request: &Request,
    host: &H,
    record: &mut LogRecord,
) -> Response<Body<H::Body>> {
    let named = Format::by_name(&grant.url.path);
    let is_named_manifest = named == Some(Format::Manifest);
    let is_exchangeable = renewal::is_exchangeable(grant);
    let Offer { headers: mut extra, redirect: redirected } =
        next_token(grant, is_named_manifest && !is_exchangeable, request, record);
    let mut response = match redirected {
        Some(to) => own::redirect(to),
        None => match documents::fetch(grant, named, request, host, record).await {
            Ok(response) => response,
            Err(refused @ Failure::Refused(_)) => return own::fail(request, refused, record),
            Err(failure) => own::fail(request, failure, record),
        },
    };
    if is_exchangeable {
        if let Some(to) = renewal::exchange(grant, request, (response.status, &response.headers), &mut extra, record) {
            response = own::redirect(to);
        }
    } else if !is_named_manifest
        && grant.token.as_ref().is_some_and(|(candidate, _)| candidate.carrier == Carrier::Query)
        && Format::by_type(&response.headers) == Some(Format::Manifest)
        && let Some(to) = hand_over(grant, request, &mut extra, record)
    {
        response = own::redirect(to);
    }
    add_token(&extra, &mut response.headers);
    if let Some(kind) = grant.warning {
        response.headers.set("catgate-warning", kind.to_string());
    }
    response
}

/// Or the origin's own answer to a request that is only observed. A redirect would lose what the origin checks.
async fn pass_on<H: Host>(
    forward: &Forward<'_>,
    request: &Request,
    host: &H,
    record: &mut LogRecord,
) -> Response<Body<H::Body>> {
    let exchangeable = forward.grant.as_ref().filter(|grant| renewal::is_exchangeable(grant));
    let hands_over = forward.named == Some(Format::Manifest) && exchangeable.is_none();
    let offer = forward.grant.as_ref().map(|grant| next_token(grant, hands_over, request, record));
    let Offer { headers: mut extra, mut redirect } = offer.unwrap_or_default();
    let fetched = forward.fetch(request, host, record).await;
    let mut response = fetched.unwrap_or_else(|failure| own::fail(request, failure, record));
    if let Some(grant) = exchangeable {
        redirect = renewal::exchange(grant, request, (response.status, &response.headers), &mut extra, record);
    }
    if redirect.is_some() {
        let is_offered = extra.iter().next().is_some();
        record.flags.retain(|&flag| flag != "handover" && (is_offered || flag != "renewal_offered"));
        record.flag("would_redirect");
    }
    if forward.edge.bundle.cors.is_stricter_than(&response.headers, request, &forward.edge.bundle.carriers) {
        record.flag("would_block_cors");
    }
    add_token(&extra, &mut response.headers);
    response
}

/// The token for the viewer's next requests: a renewed one, or the one that a manifest's query held.
fn next_token(grant: &Grant, is_named_manifest: bool, request: &Request, record: &mut LogRecord) -> Offer {
    let Offer { mut headers, redirect } = renewal::offer(grant, request.now_ms, record).unwrap_or_default();
    let redirect =
        redirect.or_else(|| is_named_manifest.then(|| hand_over(grant, request, &mut headers, record)).flatten());
    Offer { headers, redirect }
}

/// These go on after the platform's cache, and never into it.
fn add_token(extra: &Headers, headers: &mut Headers) {
    if extra.iter().next().is_some() {
        // From the browser's cache, it would hand the player an old token.
        headers.set("cache-control", "private, no-store");
    }
    extra.iter().for_each(|(name, value)| headers.append(name, value));
}

/// A verdict with its working: what `catgate check --json` prints.
#[derive(Debug, Serialize)]
pub struct Report {
    #[serde(flatten)]
    pub record: LogRecord,
    pub checks: Vec<Check>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub origin_path: Option<String>,
    /// Its name, where it is not the default one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub origin: Option<String>,
}

/// Decides as [`serve`] does, without fetching the content or logging.
pub async fn explain<H: Host>(edge: Result<&Edge, &ConfigError>, request: &Request, host: &H) -> Report {
    let (mut record, mut checks) = (LogRecord::new(request), Checklist::new(true));
    let (mut origin, mut origin_path) = (None, None);
    match judge(edge, request, host, &mut record, &mut checks).await {
        Verdict::Allow(grant) => {
            origin = grant.origin();
            origin_path = origin.map(|origin| errand::as_asked(origin, grant.origin_path()));
        }
        // What is sent may hold a token of the origin's.
        Verdict::Forward(forward) => {
            let path = forward.grant.map_or_else(|| record.path.clone(), |grant| grant.origin_path());
            (origin, origin_path) = (Some(forward.origin), Some(path));
        }
        Verdict::Preflight(response) => record.status = response.status,
        Verdict::Deny(refusal, reaction) => {
            record.status = own::refuse::<()>(request, &refusal, reaction, &mut record).status
        }
    }
    let origin = origin.and_then(|origin| Some(origin.named?.name.clone()));
    Report { record, checks: checks.into_checks(), origin_path, origin }
}
