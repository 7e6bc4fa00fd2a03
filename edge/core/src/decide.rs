//! The decision, cheapest refusals first: URL, route, token, claims, revocation, location, variant.

use crate::bundle::Route;
use crate::carrier::{self, Candidate, Carrier};
use crate::catif::Reaction;
use crate::claims::{self, Context, Extent};
use crate::config::Edge;
use crate::geo::{self, Location, NetworkKind};
use crate::host::Host;
use crate::http::Request;
use crate::limits;
use crate::log::LogRecord;
use crate::pattern::Work;
use crate::reason::{Reason, Refusal};
use crate::revocation::HeadEntry;
use crate::route;
use crate::text::{one_of, quoted};
use crate::token::{UnverifiedToken, VerifiedToken};
use crate::trace::{Outcome, Trace};
use crate::url::{Stripped, Url, UrlParts, redact};
use crate::watermark::{self, Mark, Watermark};

/// Leave to fetch one URL for one viewer.
pub(crate) struct Grant<'e> {
    pub edge: &'e Edge,
    pub method: &'static str,
    pub url: Url,
    /// Path and query as the viewer spelled them, tokens and all.
    pub requested: &'e str,
    /// Every token in the request, good or not.
    pub candidates: Vec<Candidate>,
    /// The token that was accepted. A public route has none.
    pub token: Option<(Candidate, VerifiedToken<'e>)>,
    pub route: Option<&'e Route>,
    pub mark: Option<Mark>,
    /// The kind of network that the app is to be told about.
    pub warning: Option<NetworkKind>,
}

/// One decision in progress.
pub(crate) struct Decision<'e, 'r, H> {
    pub edge: &'e Edge,
    pub request: &'e Request,
    pub host: &'r H,
    pub record: &'r mut LogRecord,
    pub trace: &'r mut Trace,
    /// The look-up's answer, once it has been asked.
    pub located: Option<Result<Location, Refusal>>,
    /// Read at most once, and only for a token that is otherwise good.
    pub revocations: Option<HeadEntry>,
    pub warning: Option<NetworkKind>,
    /// The refused token's own choice of response.
    pub reaction: Option<Reaction>,
}

impl<'e, H: Host> Decision<'e, '_, H> {
    pub async fn make(&mut self) -> Result<Grant<'e>, Refusal> {
        let (edge, request) = (self.edge, self.request);
        let (url, candidates) = self.read_request()?;
        let route = self.trace.check("route", route::find(&edge.bundle.routes, &url.path), |route| match route {
            Some(route) => {
                format!("{}{}", quoted(route.path.as_str()), if route.public { ", which is public" } else { "" })
            }
            None => "the policy has no routes, so every path needs a token".into(),
        })?;
        let token = match route {
            Some(route) if route.public => None,
            _ => Some(self.choose_token(&candidates, &url).await?),
        };
        let method = self.trace.check("read_only", read_only(&request.method), |method| {
            format!("{method} changes nothing at the origin")
        })?;
        let claims = token.as_ref().map(|(_, token)| token.claims());

        let marking = watermark::marking_route(&edge.bundle.routes, route, &url.path)
            .or_else(|refusal| self.trace.fail("watermark", refusal))?;
        self.apply_rules(route, claims, &url).await?;
        let mark = match marking.zip(claims) {
            Some((marking, claims)) => self.mark(marking, claims, &url).await?,
            None => None,
        };
        let requested = UrlParts::split(&request.url).map_or("", |parts| parts.target);
        Ok(Grant { edge, method, url, requested, candidates, token, route, mark, warning: self.warning })
    }

    pub fn read_request(&mut self) -> Result<(Url, Vec<Candidate>), Refusal> {
        let (bundle, request) = (&self.edge.bundle, self.request);
        let stripped = Stripped::new(&request.url, &bundle.carriers);
        let candidates =
            carrier::candidates(&request.headers, &stripped.tokens, &bundle.carriers, limits::TOKENS_PER_REQUEST);

        let url = stripped.normalise(bundle.client.scheme.as_deref(), &candidates);
        self.record.path = url.as_ref().map_or_else(|_| stripped.path_for_log(), |url| redact(url.path.as_str()));
        Ok((self.trace.check("url", url, |_| quoted(&self.record.path))?, candidates))
    }

    /// Asks at most once, and only when a rule or a verified token needs it.
    pub async fn location(&mut self) -> Result<Location, Refusal> {
        if let Some(located) = &self.located {
            return located.clone();
        }
        let located = geo::locate(self.edge, self.host, self.record.client_ip, self.request.now_ms).await;
        located.iter().for_each(|location| self.record.place(location));
        self.located.insert(located).clone()
    }

    async fn mark(
        &mut self,
        marking: (&Route, &Watermark),
        claims: &claims::Claims,
        url: &Url,
    ) -> Result<Option<Mark>, Refusal> {
        let mark = watermark::mark(self.edge, marking, claims, url, self.request, self.host).await;
        let mark = self.trace.check("watermark", mark, |mark| {
            mark.as_ref().map_or("listed as unmarked".into(), |mark| mark.record.to_string())
        })?;
        self.record.watermark = mark.as_ref().map(|mark| mark.record.clone());
        Ok(mark)
    }

    /// Any acceptable token grants access, so that a stale one in the URL does not mask a renewed one.
    async fn choose_token(
        &mut self,
        candidates: &[Candidate],
        url: &Url,
    ) -> Result<(Candidate, VerifiedToken<'e>), Refusal> {
        check_count(candidates).or_else(|refusal| self.trace.fail("token", refusal))?;
        let (mut best, work) = (None::<Attempt>, Work::default());
        for candidate in candidates {
            let attempt = self.attempt(candidate, url, &work).await;
            work.end_token();
            let is_accepted = matches!(attempt.outcome, Ok((_, Ok(()))));
            if best.as_ref().is_none_or(|best| attempt.progress() > best.progress()) {
                best = Some(attempt);
            }
            if is_accepted {
                break;
            }
        }
        let Some(best) = best else { return self.trace.fail("token", no_token(self.edge)) };
        self.trace.absorb(best.trace);
        let (token, verdict) = best.outcome.inspect_err(|_| {
            self.trace
                .note("limits", Outcome::Skipped, || "a token's limits are checked only once it is verified".into());
        })?;
        self.record.identify(&token);
        if verdict.as_ref().is_err_and(|refusal| refusal.reason == Reason::Ip)
            && self.record.client_ip.is_some_and(|client| token.claims().excludes_family_of(client))
        {
            self.record.flag("ip_family");
        }
        self.reaction = verdict
            .as_ref()
            .err()
            .and_then(|refusal| Reaction::find(token.claims(), refusal.reason, &self.request.url, url));
        verdict.map(|()| (best.candidate, token))
    }

    async fn attempt(&mut self, candidate: &Candidate, url: &Url, work: &Work) -> Attempt<'e> {
        let explaining = self.trace.is_explaining();
        let mut trace = Trace::new(explaining);
        let context = Context {
            request: self.request,
            url,
            client_ip: self.record.client_ip,
            cdn_id: &self.edge.bundle.cdn_id,
            explaining,
            work,
            extent: Extent::Request,
        };
        let outcome = match verify(self.edge, candidate, self.request.now_ms, &mut trace) {
            Ok(token) => {
                let verdict = self.check_limits(&token, &context, &mut trace).await;
                Ok((token, verdict))
            }
            Err(refusal) => Err(refusal),
        };
        Attempt { candidate: candidate.clone(), outcome, trace }
    }

    /// A verified token's claims, then its revocation, then the claims that need a look-up.
    pub async fn check_limits(
        &mut self,
        token: &VerifiedToken<'e>,
        context: &Context<'_>,
        trace: &mut Trace,
    ) -> Result<(), Refusal> {
        let mut verdict = claims::enforce(token, context, trace);
        if verdict.is_ok() || context.explaining {
            verdict = verdict.and(self.check_revocation(token, trace).await);
        }
        if (verdict.is_ok() || context.explaining) && token.claims().needs_location(context.client_ip) {
            verdict = verdict.and(token.claims().enforce_location(context.client_ip, self.location().await, trace));
        }
        verdict
    }
}

/// The token's part of a decision, alone: its signature, and the claims that need no look-up.
pub fn check_token(edge: &Edge, token: &str, request: &Request) -> Result<(), Refusal> {
    let (bundle, mut trace) = (&edge.bundle, Trace::new(false));
    let url = Stripped::new(&request.url, &bundle.carriers).normalise(bundle.client.scheme.as_deref(), &[])?;
    let token = verify(edge, &Candidate { carrier: Carrier::Header, text: token.into() }, request.now_ms, &mut trace)?;
    let context = Context {
        request,
        url: &url,
        client_ip: request.peer,
        cdn_id: &bundle.cdn_id,
        explaining: false,
        work: &Work::default(),
        extent: Extent::Request,
    };
    claims::enforce(&token, &context, &mut trace)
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

pub(crate) fn verify<'e>(
    edge: &'e Edge,
    candidate: &Candidate,
    now_ms: i64,
    trace: &mut Trace,
) -> Result<VerifiedToken<'e>, Refusal> {
    let token = trace.check("token", UnverifiedToken::parse(&candidate.text), |token| {
        format!("{} in {}", token.encoding, candidate.carrier)
    })?;
    let signers = trace.check("key", token.find_signers(edge, now_ms), |signers| {
        signers.iter().map(ToString::to_string).collect::<Vec<_>>().join(", or ")
    })?;
    let authentic =
        trace.check("signature", token.authenticate(edge, &signers), |authentic| authentic.algorithm().to_string())?;
    trace.check("claims", authentic.read_claims(), |token| match &token.claims().sub {
        Some(sub) => format!("playback session {}", quoted(sub)),
        None => "well formed".into(),
    })
}

pub(crate) fn check_count(candidates: &[Candidate]) -> Result<(), Refusal> {
    if candidates.len() > limits::TOKENS_PER_REQUEST {
        return Err(
            Reason::TooLarge.because(format!("the request has more than {} tokens", limits::TOKENS_PER_REQUEST))
        );
    }
    Ok(())
}

pub(crate) fn no_token(edge: &Edge) -> Refusal {
    let names = &edge.bundle.carriers;
    let places = (names.path.iter().map(|name| format!("/{name}/<token>/")))
        .chain(names.query.iter().map(|name| format!("?{name}=")))
        .chain(names.header.iter().map(|name| format!("{name}:")))
        .chain(names.cookie.iter().map(|name| format!("Cookie: {name}=")));
    Reason::NoToken.because(format!("expected a token in {}", one_of(places)))
}
