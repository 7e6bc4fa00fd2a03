//! The steps of a decision. Each gathers the facts that a rule needs, asks the rule, and records what it said.

use crate::base::checks::{Checklist, Outcome, Ruling};
use crate::base::host::Host;
use crate::base::http::Request;
use crate::base::limits;
use crate::base::location::{Location, NetworkKind};
use crate::base::pattern::Work;
use crate::base::reason::{Reason, Refusal};
use crate::base::text::quoted;
use crate::base::url::redact;
use crate::config::{Action, Edge, Route, Rule, Watermark};
use crate::keep::{HELD_FLAG, Store};
use crate::log::LogRecord;
use crate::request::carrier::{self, Candidate, check_count, no_token};
use crate::request::stripped::Stripped;
use crate::request::url::Url;
use crate::respond::catif::{self, Reaction};
use crate::respond::template;
use crate::rules::claims::{self, Context, Extent};
use crate::rules::revocation::{self, HeadEntry};
use crate::rules::territory::{self, Viewing};
use crate::rules::watermark::{self, Mark};
use crate::rules::{composite, located, lookup, quality, route};
use crate::token::claims::read::Claims;
use crate::token::foreign::{Sent, verify};
use crate::token::verify::VerifiedToken;

/// One decision in progress.
pub(crate) struct Decision<'e, 'r, H> {
    pub edge: &'e Edge,
    pub request: &'e Request,
    pub host: &'r H,
    pub record: &'r mut LogRecord,
    pub checks: &'r mut Checklist,
    /// The look-up's answer, once it has been asked.
    pub located: Option<Result<Location, Refusal>>,
    store: Store<'r, H>,
    /// Read at most once, and only for a token that is otherwise good.
    revocations: Option<HeadEntry>,
    pub warning: Option<NetworkKind>,
    /// The refused token's own choice of response.
    pub reaction: Option<Reaction>,
}

impl<'e, 'r, H: Host> Decision<'e, 'r, H> {
    pub fn new(
        edge: &'e Edge,
        request: &'e Request,
        host: &'r H,
        record: &'r mut LogRecord,
        checks: &'r mut Checklist,
    ) -> Self {
        let store = Store::new(host, request.now_ms);
        Self {
            edge,
            request,
            host,
            record,
            checks,
            store,
            located: None,
            revocations: None,
            warning: None,
            reaction: None,
        }
    }

    pub fn read_request(&mut self) -> Result<(Url, Vec<Candidate>), Refusal> {
        let (bundle, request) = (&self.edge.bundle, self.request);
        let stripped = Stripped::new(&request.url, &bundle.carriers);
        let candidates =
            carrier::candidates(&request.headers, &stripped.tokens, &bundle.carriers, limits::TOKENS_PER_REQUEST);

        let url = stripped.normalise(bundle.client.scheme.as_deref(), &candidates);
        self.record.path = url.as_ref().map_or_else(|_| stripped.path_for_log(), |url| redact(url.path.as_str()));
        Ok((self.checks.check("url", url, |_| quoted(&self.record.path))?, candidates))
    }

    pub fn find_route(&mut self, url: &Url) -> Result<Option<&'e Route>, Refusal> {
        self.checks.check("route", route::find(&self.edge.bundle.routes, url), |route| match route {
            Some(route) => {
                format!("{}{}", quoted(&route.name()), if route.public { ", which is public" } else { "" })
            }
            None => "the policy has no routes, so every path needs a token".into(),
        })
    }

    /// So that the route's rights can be read along with the token's revocations.
    pub fn expect_rights(&mut self, route: Option<&Route>, url: &Url) {
        if let Some(route) = route.filter(|_| self.store.keeps()) {
            self.store.expected =
                route.rights.iter().find_map(|rights| rights.keys_of(&route.title_of(&url.path)).next());
        }
    }

    pub fn check_method(&mut self) -> Result<&'static str, Refusal> {
        self.checks.check("read_only", route::read_only(&self.request.method), |method| {
            format!("{method} changes nothing at the origin")
        })
    }

    pub fn find_marking(
        &mut self,
        route: Option<&Route>,
        url: &Url,
    ) -> Result<Option<(&'e Route, &'e Watermark)>, Refusal> {
        watermark::marking_route(&self.edge.bundle, route, url)
            .or_else(|refusal| self.checks.fail("watermark", refusal))
    }

    /// Each rule of the route. When explaining it goes on past a failure, so that all faults show at once.
    pub async fn apply_rules(
        &mut self,
        route: Option<&Route>,
        claims: Option<&Claims>,
        url: &Url,
    ) -> Result<(), Refusal> {
        let mut verdict = Ok(());
        if let Some(cap) = claims.and_then(|claims| claims.max_height) {
            verdict = self.rule(route, Rule::Quality, "quality", quality::check(route, cap, &url.path).into());
        }
        let Some(route) = route else { return verdict };
        // The network first: a VPN's country is not the viewer's, and "turn it off" is advice that they can act on.
        if route.networks.strictest() != Action::Allow && (verdict.is_ok() || self.checks.is_explaining()) {
            verdict = verdict.and(self.network_rule(route).await);
        }
        if let Some(rights) = route.rights.as_ref().filter(|_| verdict.is_ok() || self.checks.is_explaining()) {
            let (title, now_ms) = (route.title_of(&url.path), self.request.now_ms);
            let ruling = match territory::windows(rights, &title, &mut self.store).await {
                Ok(windows) => {
                    let (location, home_market) =
                        (self.location().await, claims.and_then(|claims| claims.home_market(now_ms)));
                    let viewing = Viewing { title: &title, windows, location, home_market, now: now_ms / 1000 };
                    territory::rights(route, viewing, self.checks.is_explaining())
                }
                Err(outage) => Err(outage).into(),
            };
            self.flag_held_copies();
            verdict = verdict.and(self.rule(Some(route), Rule::Rights, "rights", ruling));
        }
        verdict
    }

    pub async fn network_rule(&mut self, route: &Route) -> Result<(), Refusal> {
        let (ruling, judged) = territory::network(route, self.location().await);
        if let Some((kind, action)) = judged {
            self.record.network = Some(kind.to_string());
            self.warning = (action == Action::Warn).then_some(kind);
        }
        self.rule(Some(route), Rule::Vpn, "vpn", ruling)
    }

    /// Records a ruling, and lets a refusal pass where the route only reports that rule.
    fn rule(&mut self, route: Option<&Route>, rule: Rule, name: &str, ruling: Ruling) -> Result<(), Refusal> {
        ruling.flag.into_iter().for_each(|flag| self.record.flag(flag));
        match ruling.verdict {
            Err(refusal) if route.is_some_and(|route| route.report_only.contains(&rule)) => {
                self.record.would_deny(refusal.reason);
                self.checks.note(name, Outcome::Pass, || {
                    format!("report only; it would refuse with `{}`: {refusal}", refusal.reason)
                });
                Ok(())
            }
            verdict => self.checks.check(name, verdict, String::clone).map(drop),
        }
    }

    pub async fn check_revocation(&mut self, token: &VerifiedToken<'_>, checks: &mut Checklist) -> Result<(), Refusal> {
        let head = match self.revocations.take() {
            Some(head) => head,
            None => revocation::read_head(&mut self.store).await,
        };
        let (settings, now) = (&self.edge.bundle.revocation, self.request.now_ms / 1000);
        let ruling = revocation::check(&head, token, settings, now, &mut self.store, checks.is_explaining()).await;
        self.revocations = Some(head);
        self.flag_held_copies();
        ruling.flag.into_iter().for_each(|flag| self.record.flag(flag));
        checks.check("revocation", ruling.verdict, String::clone).map(drop)
    }

    fn flag_held_copies(&mut self) {
        if self.store.has_held {
            self.record.flag(HELD_FLAG);
        }
    }

    /// Asks at most once, and only when a rule or a verified token needs it.
    async fn location(&mut self) -> Result<Location, Refusal> {
        if let Some(located) = &self.located {
            return located.clone();
        }
        let located = lookup::locate(self.edge, self.host, self.record.client_ip, self.request.now_ms).await;
        located.iter().for_each(|location| self.record.place(location));
        self.located.insert(located).clone()
    }

    pub async fn mark(
        &mut self,
        route: Option<&Route>,
        marking: (&Route, &Watermark),
        claims: &Claims,
        url: &Url,
    ) -> Result<Option<Mark>, Refusal> {
        let mark = watermark::mark(self.edge, route, marking, claims, url, self.request, self.host).await;
        let mark = self.checks.check("watermark", mark, |mark| {
            mark.as_ref().map_or("listed as unmarked".into(), |mark| mark.record.to_string())
        })?;
        self.record.watermark = mark.as_ref().map(|mark| mark.record.clone());
        Ok(mark)
    }

    /// Any acceptable token grants access, so that a stale one in the URL does not mask a renewed one.
    pub async fn choose_token(
        &mut self,
        candidates: &[Candidate],
        url: &Url,
    ) -> Result<(Candidate, VerifiedToken<'e>), Refusal> {
        check_count(candidates).or_else(|refusal| self.checks.fail("token", refusal))?;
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
        let Some(best) = best else { return self.checks.fail("token", no_token(&self.edge.bundle.carriers)) };
        self.checks.absorb(best.checks);
        let (token, verdict) = best.outcome.inspect_err(|_| {
            self.checks
                .note("limits", Outcome::Skipped, || "a token's limits are checked only once it is verified".into());
        })?;
        self.record.identify(&token);
        if verdict.as_ref().is_err_and(|refusal| refusal.reason == Reason::Ip)
            && self.record.client_ip.is_some_and(|client| token.claims().excludes_family_of(client))
        {
            self.record.flag("ip_family");
        }
        if let Err(refusal) = &verdict {
            self.reaction = self.react(&token, refusal.reason, url).await;
        }
        verdict.map(|()| (best.candidate, token))
    }

    /// What a refused token's `catif` asks for. Its claims failed first, so its revocation may not have been checked.
    async fn react(&mut self, token: &VerifiedToken<'e>, reason: Reason, url: &Url) -> Option<Reaction> {
        let place = self.located.iter().flatten().find_map(|location| located::unmet_place(token.claims(), location));
        let action = catif::Action::find(token.claims(), reason, place)?;
        let standing = match action.asks_for_token() {
            true => self.check_revocation(token, &mut Checklist::new(false)).await.map_err(|refusal| refusal.detail),
            false => Ok(()),
        };
        let Self { edge, request, checks, .. } = self;
        Some(action.react(&request.url, url, &mut |claims| {
            let minted =
                standing.clone().and_then(|()| template::mint(edge, token, action.kid, claims, request.now_ms));
            match &minted {
                Ok(_) => checks.note("catif", Outcome::Pass, || "the response carries a new token".into()),
                Err(cause) => checks.note("catif", Outcome::Skipped, || format!("no token is minted: {cause}")),
            }
            minted.ok()
        }))
    }

    async fn attempt(&mut self, candidate: &Candidate, url: &Url, work: &Work) -> Attempt<'e> {
        let explaining = self.checks.is_explaining();
        let mut checks = Checklist::new(explaining);
        let context = Context {
            request: self.request,
            url,
            client_ip: self.record.client_ip,
            cdn_id: &self.edge.bundle.cdn_id,
            explaining,
            work,
            extent: Extent::Request,
        };
        let sent = Sent { request: self.request, url, client_ip: context.client_ip };
        let outcome = match verify(self.edge, candidate, &sent, &mut checks) {
            Ok(token) => {
                let verdict = self.check_limits(&token, &context, &mut checks).await;
                Ok((token, verdict))
            }
            Err(refusal) => Err(refusal),
        };
        Attempt { candidate: candidate.clone(), outcome, checks }
    }

    /// A verified token's claims, then its revocation, then the claims that need a look-up, then its composites.
    pub async fn check_limits(
        &mut self,
        token: &VerifiedToken<'e>,
        context: &Context<'_>,
        checks: &mut Checklist,
    ) -> Result<(), Refusal> {
        let mut verdict = claims::enforce(token, context, checks);
        if verdict.is_ok() || context.explaining {
            verdict = verdict.and(self.check_revocation(token, checks).await);
        }
        if (verdict.is_ok() || context.explaining) && located::needs_location(token.claims(), context.client_ip) {
            verdict = verdict.and(located::enforce(token.claims(), context.client_ip, self.location().await, checks));
        }
        if (verdict.is_ok() || context.explaining) && !token.claims().composites.is_empty() {
            if composite::needs_location(token.claims(), context.client_ip) {
                self.located = Some(self.location().await);
            }
            // What serving would have skipped must not cost the next token anything.
            let work = if verdict.is_ok() { context.work } else { &Work::default() };
            verdict = verdict.and(composite::enforce(token, context, work, self.located.as_ref(), checks));
        }
        verdict
    }
}

/// One candidate's journey.
struct Attempt<'e> {
    candidate: Candidate,
    /// The outer error comes before the signature holds, and the inner one after.
    outcome: Result<(VerifiedToken<'e>, Result<(), Refusal>), Refusal>,
    checks: Checklist,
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
