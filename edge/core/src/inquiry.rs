//! What the edge would say of a viewer who is not fetching a file, such as one who asks for a licence.
//!
//! Each answer comes from the steps of the edge's own decision.

use std::net::IpAddr;

use crate::base::checks::Checklist;
use crate::base::host::Host;
use crate::base::http::Request;
use crate::base::location::Location;
use crate::base::pattern::Work;
use crate::base::reason::{Reason, Refusal};
use crate::base::url::NormalPath;
use crate::config::{Action, Edge, Fallback, Route};
use crate::decision::Decision;
use crate::log::LogRecord;
use crate::request::carrier::{Candidate, Carrier, check_count, no_token};
use crate::request::client;
use crate::request::stripped::Stripped;
use crate::request::url::Url;
use crate::rules::claims::{self, Context, Extent};
use crate::rules::{composite, quality, watermark};
use crate::token::claims::read::Claims;
use crate::token::foreign::{Sent, verify};
use crate::token::verify::VerifiedToken;

/// Questions about the sender of one request. Its URL only carries tokens, and names no content.
pub struct Inquiry<'e> {
    edge: &'e Edge,
    request: &'e Request,
    record: LogRecord,
    checks: Checklist,
    located: Option<Result<Location, Refusal>>,
}

/// A token whose signature holds. Nothing else about it has been checked.
pub struct Bearer<'e> {
    token: VerifiedToken<'e>,
    url: Url,
}

/// Some of a title's files.
#[derive(Clone, Debug)]
pub struct Place<'r> {
    /// `None` where the policy has no routes.
    pub route: Option<&'r Route>,
    /// A decoded path on that route: a folder, with its slash, or one file.
    pub path: String,
}

impl<'e> Inquiry<'e> {
    pub fn new(edge: &'e Edge, request: &'e Request) -> Self {
        let mut record = LogRecord::new(request);
        record.client_ip = client::address(request, &edge.bundle.client);
        Self { edge, request, record, checks: Checklist::new(false), located: None }
    }

    pub fn client_ip(&self) -> Option<IpAddr> {
        self.record.client_ip
    }

    /// The request's genuine tokens, in the order in which the edge tries them. With none, it is an error.
    pub fn bearers(&mut self, host: &impl Host) -> Result<Vec<Bearer<'e>>, Refusal> {
        let (url, candidates) = self.decision(host).read_request()?;
        check_count(&candidates)?;
        let (mut bearers, mut refusal) = (Vec::new(), None);
        let sent = Sent { request: self.request, url: &url, client_ip: self.client_ip() };
        for candidate in &candidates {
            match verify(self.edge, candidate, &sent, &mut self.checks) {
                Ok(token) => bearers.push(Bearer { token, url: url.clone() }),
                Err(failure) => refusal = refusal.or(Some(failure)),
            }
        }
        if bearers.is_empty() {
            Err(refusal.unwrap_or_else(|| no_token(&self.edge.bundle.carriers)))
        } else {
            Ok(bearers)
        }
    }

    /// Whether the token is still in force, whoever holds it. A revocation is told before an expiry.
    pub async fn is_in_force(&mut self, bearer: &Bearer<'e>, host: &impl Host) -> Result<(), Refusal> {
        self.decision(host).check_revocation(&bearer.token, &mut Checklist::new(false)).await?;
        check_without_look_up(&bearer.token, &self.context(bearer, Extent::Token, &Work::default()))
    }

    /// Whether this viewer may use the token, on the paths and CDNs that it names.
    pub async fn may_use(&mut self, bearer: &Bearer<'e>, host: &impl Host) -> Result<(), Refusal> {
        let work = Work::default();
        let context = self.context(bearer, Extent::Viewer, &work);
        let mut decision = self.decision(host);
        let verdict = decision.check_limits(&bearer.token, &context, &mut Checklist::new(false)).await;
        self.located = decision.located;
        verdict
    }

    /// Whether a viewer who may use the token would be served something at `place`, which it must cover.
    pub async fn is_served(&mut self, bearer: &Bearer<'e>, place: &Place<'_>, host: &impl Host) -> Result<(), Refusal> {
        let claims = (!place.route.is_some_and(|route| route.public)).then(|| bearer.token.claims());
        let mut url = Url { path: self.best_file(place, claims)?, ..bearer.url.clone() };
        // The host of this request is not the content's.
        url.site.host = place.route.and_then(|route| route.host.clone()).unwrap_or_default();
        let mut decision = self.decision(host);
        let verdict = decision.apply_rules(place.route, claims, &url).await;
        self.located = decision.located;
        verdict?;
        match watermark::marking_route(&self.edge.bundle, place.route, &url)?.zip(claims) {
            Some(((_, mark), claims)) if claims.identity(&mark.identity).is_none() => {
                Err(Reason::Watermark.because("the route is marked by a claim that the token lacks"))
            }
            _ => Ok(()),
        }
    }

    /// Whether the viewer's network is known to be of a kind that the route refuses.
    pub async fn is_network_denied(&mut self, route: &Route, host: &impl Host) -> bool {
        if route.networks.strictest() != Action::Deny {
            return false;
        }
        let lenient = Route { on_unknown: Fallback::Allow, on_outage: Fallback::Allow, ..route.clone() };
        let mut decision = self.decision(host);
        let verdict = decision.network_rule(&lenient).await;
        self.located = decision.located;
        verdict.is_err()
    }

    /// Rules other than `max_height` treat a folder's files alike, so this is one of a rendition within that, if any is.
    fn best_file(&self, place: &Place, claims: Option<&Claims>) -> Result<NormalPath, Refusal> {
        let file = |name: &str| {
            let below = if place.path.ends_with('/') { name } else { "" };
            NormalPath::parse(&format!("{}{below}", place.path).replace('%', "%25"))
        };
        let within_cap = place.route.zip(claims.and_then(|claims| claims.max_height)).and_then(|(route, cap)| {
            let names = route.heights.iter().map(|(pattern, _)| pattern.main().replace('*', "0"));
            names.filter_map(|name| file(&name).ok()).find(|path| {
                let host = route.host.as_deref().unwrap_or_default();
                let serving =
                    Route::serving(self.edge.bundle.routes.iter().filter(|other| other.is_on(host)), path.decoded());
                serving.is_ok_and(|serving| serving.path == route.path)
                    && quality::check(Some(route), cap, path).is_ok()
            })
        });
        within_cap.map_or_else(|| file(""), Ok)
    }

    fn context<'c>(&self, bearer: &'c Bearer, extent: Extent, work: &'c Work) -> Context<'c>
    where
        'e: 'c,
    {
        let (request, cdn_id) = (self.request, self.edge.bundle.cdn_id.as_str());
        Context { request, url: &bearer.url, client_ip: self.client_ip(), cdn_id, explaining: false, work, extent }
    }

    fn decision<'r, H: Host>(&'r mut self, host: &'r H) -> Decision<'e, 'r, H> {
        let mut decision = Decision::new(self.edge, self.request, host, &mut self.record, &mut self.checks);
        decision.located = self.located.clone();
        decision
    }
}

impl Bearer<'_> {
    /// The name of the issuer whose key signed it.
    pub fn issuer(&self) -> &str {
        &self.token.issuer().name
    }

    /// The issuer's key, even for a renewed token.
    pub fn kid(&self) -> &str {
        &self.token.key().kid
    }

    /// The keys besides that one whose revocation stops it.
    pub fn other_kids(&self) -> [Option<&str>; 2] {
        self.token.claims().other_kids()
    }

    pub fn token_id(&self) -> &str {
        self.token.id()
    }

    pub fn sub(&self) -> Option<&str> {
        self.token.claims().sub.as_deref()
    }

    pub fn acct(&self) -> Option<String> {
        self.token.claims().identity("acct")
    }
}

/// The token's part of a decision, alone: its signature, and the claims that need no look-up.
pub fn check_token(edge: &Edge, token: &str, request: &Request) -> Result<(), Refusal> {
    let (bundle, mut checks) = (&edge.bundle, Checklist::new(false));
    let url = Stripped::new(&request.url, &bundle.carriers).normalise(bundle.client.scheme.as_deref(), &[])?;
    let sent = Sent { request, url: &url, client_ip: request.peer };
    let token = verify(edge, &Candidate { carrier: Carrier::Header, text: token.into() }, &sent, &mut checks)?;
    let context = Context {
        request,
        url: &url,
        client_ip: request.peer,
        cdn_id: &bundle.cdn_id,
        explaining: false,
        work: &Work::default(),
        extent: Extent::Request,
    };
    check_without_look_up(&token, &context)
}

/// A composite that turns on a look-up is refused.
fn check_without_look_up(token: &VerifiedToken, context: &Context) -> Result<(), Refusal> {
    let checks = &mut Checklist::new(false);
    claims::enforce(token, context, checks)?;
    composite::enforce(token, context, context.work, None, checks)
}
