//! The decision, cheapest refusals first: URL, route, token, claims.

use crate::bundle::Route;
use crate::carrier::{self, Candidate};
use crate::claims::{self, Context};
use crate::config::Edge;
use crate::http::Request;
use crate::limits;
use crate::log::LogRecord;
use crate::reason::{Reason, Refusal};
use crate::text::{one_of, quoted};
use crate::token::{UnverifiedToken, VerifiedToken};
use crate::trace::{Outcome, Trace};
use crate::url::{Stripped, Url, redact};

/// Leave to fetch one URL for one viewer.
pub(crate) struct Grant<'e> {
    pub edge: &'e Edge,
    pub method: &'static str,
    pub url: Url,
    /// Every token in the request, good or not.
    pub candidates: Vec<Candidate>,
    /// The token that was accepted. A public route has none.
    pub token: Option<(Candidate, VerifiedToken<'e>)>,
}

pub(crate) fn decide<'e>(
    edge: &'e Edge,
    request: &Request,
    record: &mut LogRecord,
    trace: &mut Trace,
) -> Result<Grant<'e>, Refusal> {
    let bundle = &edge.bundle;
    let stripped = Stripped::new(&request.url, &bundle.carriers);
    let candidates =
        carrier::candidates(&request.headers, &stripped.tokens, &bundle.carriers, limits::TOKENS_PER_REQUEST);
    record.path = stripped.path_for_log();
    record.client_ip = crate::client::address(request, &bundle.client);

    let texts: Vec<_> = candidates.iter().map(|candidate| candidate.text.as_str()).collect();
    let url = trace.check("url", stripped.normalise(bundle.client.scheme.as_deref(), &texts), |url| {
        quoted(&redact(url.path.as_str()))
    })?;
    record.path = redact(url.path.as_str());

    let route = trace.check("route", find_route(&bundle.routes, &url), |route| match route {
        Some(route) => {
            format!("{}{}", quoted(route.path.as_str()), if route.public { ", which is public" } else { "" })
        }
        None => "the policy has no routes, so every path needs a token".into(),
    })?;

    let token = match route {
        Some(route) if route.public => None,
        _ => {
            let context = Context {
                request,
                url: &url,
                client_ip: record.client_ip,
                cdn_id: &bundle.cdn_id,
                explaining: trace.is_explaining(),
            };
            Some(choose_token(edge, &candidates, &context, record, trace)?)
        }
    };
    let method = trace
        .check("read_only", read_only(&request.method), |method| format!("{method} changes nothing at the origin"))?;
    Ok(Grant { edge, method, url, candidates, token })
}

fn find_route<'e>(routes: &'e [Route], url: &Url) -> Result<Option<&'e Route>, Refusal> {
    match routes.iter().find(|route| route.path.covers(&url.path)) {
        None if !routes.is_empty() => {
            let known = one_of(routes.iter().map(|route| route.path.as_str()).take(8));
            Err(Reason::NoRoute
                .because(format!("expected a path under {known}, got {}", quoted(&redact(url.path.as_str())))))
        }
        route => Ok(route),
    }
}

/// The origin trusts the edge, so no token may use it to write.
fn read_only(method: &str) -> Result<&'static str, Refusal> {
    let served = ["GET", "HEAD"].into_iter().find(|&served| served == method);
    served.ok_or_else(|| Reason::Method.because(format!("the edge serves `GET` and `HEAD`, got {}", quoted(method))))
}

/// One candidate's journey.
struct Attempt<'e> {
    candidate: Candidate,
    /// The outer error comes before the signature holds, and the inner one after.
    outcome: Result<(VerifiedToken<'e>, Result<(), Refusal>), Refusal>,
    trace: Trace,
}

impl Attempt<'_> {
    /// Of several failures, the one that got furthest says most. A stale copy says least of those that verified.
    fn progress(&self) -> u8 {
        match &self.outcome {
            Err(_) => 0,
            Ok((_, Err(refusal))) if refusal.reason == Reason::Expired => 1,
            Ok((_, Err(_))) => 2,
            Ok((_, Ok(()))) => 3,
        }
    }
}

/// Any acceptable token grants access, so that a stale one in the URL does not mask a renewed one.
fn choose_token<'e>(
    edge: &'e Edge,
    candidates: &[Candidate],
    context: &Context,
    record: &mut LogRecord,
    trace: &mut Trace,
) -> Result<(Candidate, VerifiedToken<'e>), Refusal> {
    let mut refuse = |refusal| trace.check("token", Err(refusal), |_| String::new());
    if candidates.len() > limits::TOKENS_PER_REQUEST {
        return refuse(
            Reason::TooLarge.because(format!("the request has more than {} tokens", limits::TOKENS_PER_REQUEST)),
        );
    }
    let mut best: Option<Attempt> = None;
    for candidate in candidates {
        let attempt = attempt(edge, candidate, context);
        let is_accepted = matches!(attempt.outcome, Ok((_, Ok(()))));
        if best.as_ref().is_none_or(|best| attempt.progress() > best.progress()) {
            best = Some(attempt);
        }
        if is_accepted {
            break;
        }
    }
    let Some(best) = best else { return refuse(no_token(edge)) };
    trace.absorb(best.trace);
    let (token, verdict) = best.outcome.inspect_err(|_| {
        trace.note("limits", Outcome::Skipped, || "a token's limits are checked only once it is verified".into());
    })?;
    record.identify(&token);
    if verdict.as_ref().is_err_and(|refusal| refusal.reason == Reason::Ip)
        && context.client_ip.is_some_and(|client| token.claims().excludes_family_of(client))
    {
        record.flag("ip_family");
    }
    verdict.map(|()| (best.candidate, token))
}

fn attempt<'e>(edge: &'e Edge, candidate: &Candidate, context: &Context) -> Attempt<'e> {
    let mut trace = Trace::new(context.explaining);
    let outcome = verify(edge, candidate, context.request.now_ms, &mut trace).map(|token| {
        let verdict = claims::enforce(&token, context, &mut trace);
        (token, verdict)
    });
    Attempt { candidate: candidate.clone(), outcome, trace }
}

fn verify<'e>(
    edge: &'e Edge,
    candidate: &Candidate,
    now_ms: i64,
    trace: &mut Trace,
) -> Result<VerifiedToken<'e>, Refusal> {
    let token = trace.check("token", UnverifiedToken::parse(&candidate.text), |token| {
        format!("{} in {}", token.encoding, candidate.carrier)
    })?;
    let key = trace.check("key", token.find_key(edge, now_ms), |(issuer, key)| {
        format!("{} of {}", quoted(&key.kid), quoted(&issuer.name))
    })?;
    let authentic =
        trace.check("signature", token.authenticate(edge, key), |_| key.1.material.algorithm().to_string())?;
    trace.check("claims", authentic.read_claims(), |token| match &token.claims().sub {
        Some(sub) => format!("playback session {}", quoted(sub)),
        None => "well formed".into(),
    })
}

fn no_token(edge: &Edge) -> Refusal {
    let names = &edge.bundle.carriers;
    let places = (names.path.iter().map(|name| format!("/{name}/<token>/")))
        .chain(names.query.iter().map(|name| format!("?{name}=")))
        .chain(names.header.iter().map(|name| format!("{name}:")))
        .chain(names.cookie.iter().map(|name| format!("Cookie: {name}=")));
    Reason::NoToken.because(format!("expected a token in {}", one_of(places)))
}
