//! Leading each reference to our content back through the edge, with a token. Every document and redirect uses this.
//!
//! A reference is resolved twice: as its author meant it, on the origin, and as the player will see it, on the edge.
//! Where the player would not arrive, the reference is written again, and the new one is checked in the same way.

use std::cell::Cell;

use super::place::{Party, Place, Sites, is_absolute, relative, tidy};
use super::splice::Fault;
use crate::base::limits;
use crate::base::url::{Site, UrlParts, decode};
use crate::config::{Bundle, Carriers, Route, Upstream};
use crate::request::url::{IMPORTS_PARAMETER, Url};

/// Stands for any file of a folder.
pub(super) const ANY_FILE: &str = "x";
/// Resolving a reference takes about as long as reading this many bytes more.
const RESOLVING_AS_BYTES: usize = 64;

/// How the viewer's token travels.
#[derive(Default)]
pub(crate) struct Ticket<'a> {
    /// `/cat/<token>`, where the document's own URL starts so. It may be stale beside a renewed header or cookie.
    pub prefix: String,
    /// A good token, fit for a URL.
    pub token: Option<String>,
    /// The folder under which the player sends it without our help. With none, each reference needs it in its query.
    pub sent_under: Option<&'a str>,
    /// It is in the query, and the policy leaves it to the playlist to pass it on.
    pub is_left_in_query: bool,
}

/// What references are resolved against.
#[derive(Clone, PartialEq)]
pub(super) struct Base {
    meant: Place,
    seen: Place,
}

impl Base {
    pub fn bytes(&self) -> usize {
        self.meant.path.len().max(self.seen.path.len())
    }

    pub fn is_on_edge(&self) -> bool {
        self.seen.party == Party::Edge
    }
}

/// How a reference may be written again. Each form falls back on those below it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd)]
pub(super) enum Form {
    /// It holds no token, so it is short, and the same after a renewal.
    Relative,
    Rooted,
    /// Rooted, unless it was absolute: for URLs that a player may use with no base.
    AsWritten,
    Absolute,
}

/// Where a player must arrive.
struct Goal {
    place: Place,
    needs_query: bool,
}

/// A reference up to its query, and whether the token is to be added to that.
pub(super) type Change = Option<(String, bool)>;

pub(crate) struct Links<'a> {
    pub(super) sites: Sites<'a>,
    pub(super) url: &'a Url,
    pub(super) carriers: &'a Carriers,
    bundle: &'a Bundle,
    /// The origin's base path, with no trailing slash.
    origin_folder: &'a str,
    ticket: Ticket<'a>,
    uses_queries: Cell<bool>,
    work: Cell<usize>,
    gave_token: Cell<bool>,
}

impl<'a> Links<'a> {
    pub fn new(bundle: &'a Bundle, origin: Upstream<'a>, url: &'a Url, ticket: Ticket<'a>) -> Self {
        let site = |url| UrlParts::split(url)?.site().ok();
        let several = bundle.upstreams().filter(|_| !bundle.origins.is_empty());
        let origins = several.filter_map(|origin| Some((site(origin.url)?, origin))).collect();
        let token_hosts = bundle.manifests.token_sites.iter().filter_map(|url| site(url)).collect();
        Self {
            sites: Sites { edge: &url.site, origin: site(origin.url), origins, token_hosts },
            bundle,
            url,
            carriers: &bundle.carriers,
            origin_folder: origin.folder(),
            uses_queries: Cell::new(ticket.sent_under.is_none()),
            ticket,
            work: Cell::new(limits::MANIFEST_WORK),
            gave_token: Cell::new(false),
        }
    }

    /// The parameters that brought this playlist its imported variables.
    pub(super) fn imports(&self) -> String {
        self.url.query.split('&').filter(|found| found.starts_with(IMPORTS_PARAMETER)).collect::<Vec<_>>().join("&")
    }

    /// Whether any URL that this viewer has been given, here or in another document, may hold the token.
    pub(super) fn may_have_token_in_urls(&self) -> bool {
        let is_sent_everywhere = !self.uses_queries() && self.ticket.sent_under == Some("/");
        self.token().is_some() && !(is_sent_everywhere && self.prefix().is_empty() && self.sites.token_hosts.is_empty())
    }

    pub(super) fn is_left_in_query(&self) -> bool {
        self.ticket.is_left_in_query
    }

    /// Whether a token has been written into any reference.
    pub fn gave_token(&self) -> bool {
        self.gave_token.get()
    }

    /// Whether the token in the document's own path is the good one.
    pub fn has_good_prefix(&self) -> bool {
        self.token().is_some_and(|token| self.prefix().ends_with(token))
    }

    pub(super) fn party_of_host(&self, host: &str) -> Party {
        // A player that is given another host keeps its port.
        let origin = self.sites.origin.as_ref().filter(|origin| origin.host.eq_ignore_ascii_case(host));
        let port = &self.url.site.port;
        match self.sites.resolve(&self.document().seen, &format!("//{}:{port}/", tidy(host))).party {
            Party::Stranger if origin.is_some() => Party::Origin,
            Party::Stranger => self.sites.resolve(&self.document().seen, &format!("//{}/", tidy(host))).party,
            party => party,
        }
    }

    pub(super) fn token(&self) -> Option<&str> {
        self.ticket.token.as_deref()
    }

    /// The token in the path of the document's URL, which a player would take along to another host.
    pub(super) fn prefix(&self) -> &str {
        &self.ticket.prefix
    }

    /// Whether every reference gets the token in its query.
    pub(super) fn uses_queries(&self) -> bool {
        self.uses_queries.get()
    }

    pub(super) fn use_queries(&self) {
        self.uses_queries.set(true);
    }

    /// The parameter that carries the token, if one can. From here on, the document counts as holding the token.
    pub(super) fn give_parameter(&self) -> Option<(&str, &str)> {
        self.gave_token.set(self.token().is_some());
        Some((self.carriers.query.first()?, self.token()?))
    }

    /// The document's own URL.
    pub(super) fn document(&self) -> Base {
        let is_https = self.url.site.scheme == "https";
        let at = |party, start: &str| Place { party, is_https, path: [start, self.url.path.as_str()].concat() };
        Base { meant: at(Party::Home, self.origin_folder), seen: at(Party::Edge, self.prefix()) }
    }

    /// For a patch or a remote period, whose references are resolved in a manifest that we do not see.
    pub(super) fn elsewhere(&self) -> Base {
        let Base { meant, seen } = self.document();
        Base { meant, seen: Place { party: Party::Unknown, ..seen } }
    }

    /// The base that a base URL sets, once it has become `edited`.
    pub(super) fn within(&self, base: &Base, reference: &str, edited: &str) -> Result<Base, Fault> {
        self.spend(base.bytes() + edited.len())?;
        let seen = self.sites.resolve(&base.seen, &tidy(split(edited).0));
        // `//host` takes the scheme that the player sees.
        Ok(Base { meant: Place { is_https: seen.is_https, ..self.meant(base, &tidy(split(reference).0)) }, seen })
    }

    /// Whose site a reference is for, and the path that an edge there would judge. `None` if it is not ours.
    pub(super) fn target(&self, base: &Base, reference: &str) -> Result<Option<(Party, String)>, Fault> {
        self.spend(base.bytes() + reference.len())?;
        let meant = self.meant(base, &tidy(split(reference).0));
        Ok(self.at_edge(&meant).map(|(party, path)| (party, path.into())))
    }

    /// Whether every plain relative reference arrives as it is.
    pub(super) fn is_settled(&self, base: &Base) -> bool {
        let meant = self.meant(base, ANY_FILE);
        let may_lead_in = match meant.party {
            Party::Home => below(self.origin_folder, &meant.path).is_none(),
            Party::Origin | Party::OtherOrigin(_) => self.at_edge(&meant).is_none(),
            _ => false,
        };
        base.seen.party == Party::Unknown || (!may_lead_in && self.arrives(base, ANY_FILE, false, &meant))
    }

    fn meant(&self, base: &Base, reference: &str) -> Place {
        let meant = self.sites.resolve(&base.meant, reference);
        let is_rooted = reference.starts_with('/') && !reference.starts_with("//");
        if !(is_rooted && meant.party == Party::Home) {
            return meant;
        }
        // With the base path `/vod`, `/vod/t/1.ts` may be the origin's spelling or ours. The document's own path tells.
        let shared = |path: &str| {
            path.split('/').zip(self.url.path.as_str().split('/')).take_while(|(one, other)| one == other).count()
        };
        match below(self.origin_folder, &meant.path) {
            Some(inside) if shared(&meant.path) > shared(inside) => Place { party: Party::Edge, ..meant },
            _ => meant,
        }
    }

    /// The edge's path for one on an origin's site, if the edge would fetch that very file for it.
    fn through_edge<'p>(&self, site: &Site, path: &'p str) -> Option<&'p str> {
        if self.sites.origins.is_empty() {
            return below(self.origin_folder, path);
        }
        let mut on_site =
            self.sites.origins.iter().filter(|(its, _)| (&its.host, &its.port) == (&site.host, &site.port));
        on_site.find_map(|(_, origin)| {
            let inside = below(origin.folder(), path)?;
            let routes = self.bundle.routes.iter().filter(|route| route.is_on(&self.url.site.host));
            let route = Route::serving(routes, &decode(inside)).ok();
            self.bundle.servers_of(route).any(|server| server.place() == origin.place()).then_some(inside)
        })
    }

    fn at_edge<'p>(&self, meant: &'p Place) -> Option<(Party, &'p str)> {
        Some(match meant.party {
            Party::Origin => (Party::Edge, self.through_edge(self.sites.origin.as_ref()?, &meant.path)?),
            Party::OtherOrigin(index) => {
                (Party::Edge, self.through_edge(&self.sites.origins.get(index)?.0, &meant.path)?)
            }
            Party::Home => (Party::Edge, below(self.origin_folder, &meant.path).unwrap_or(&meant.path)),
            Party::Edge | Party::NearlyEdge => (Party::Edge, &meant.path),
            Party::TokenHost(_) => (meant.party, &meant.path),
            Party::Stranger | Party::Unknown => return None,
        })
    }

    fn goal(&self, meant: &Place) -> Option<Goal> {
        let (party, path) = self.at_edge(meant)?;
        let is_https = if party == Party::Edge { self.url.site.scheme == "https" } else { meant.is_https };
        let goal = |path, needs_query: bool| {
            let needs_query = needs_query && self.token().is_some() && !self.carriers.query.is_empty();
            Some(Goal { place: Place { party, is_https, path }, needs_query })
        };
        let after_name = self.carriers.path.iter().find_map(|name| path.strip_prefix('/')?.strip_prefix(name.as_str()));
        let path = match after_name.and_then(|rest| rest.strip_prefix('/')) {
            // Where a variable stood for the token.
            Some(rest) if rest.starts_with('/') => rest,
            Some(_) => return goal(path.into(), false),
            None => path,
        };
        match (party, self.carriers.path.first().zip(self.token())) {
            (Party::Edge, _) => {
                let is_sent = !self.uses_queries() && self.ticket.sent_under.is_some_and(|sent| path.starts_with(sent));
                goal([self.prefix(), path].concat(), !is_sent)
            }
            (_, Some((name, token))) => goal(["/", name, "/", token, path].concat(), false),
            (_, None) => goal(path.into(), true),
        }
    }

    /// Whether a player that resolves `reference` gets what was meant, and nobody else gets the token.
    fn arrives(&self, base: &Base, reference: &str, has_query: bool, meant: &Place) -> bool {
        let seen = self.sites.resolve(&base.seen, reference);
        match self.goal(meant) {
            Some(goal) => seen == goal.place && (has_query || !goal.needs_query),
            None => seen == *meant && !has_query,
        }
    }

    /// `written` has no query or fragment. Also says whether the change suits every base, and not only one.
    pub(super) fn change(&self, bases: &[Base], written: &str, form: Form) -> Result<(Change, bool), Fault> {
        let reference = tidy(written);
        let mut journeys = Vec::with_capacity(bases.len());
        for base in bases {
            self.spend(base.bytes() + written.len())?;
            if base.seen.party != Party::Unknown || reference.starts_with('/') || is_absolute(&reference) {
                journeys.push((base, self.meant(base, &reference)));
            }
        }
        // Players differ on a backslash, so a reference that has one is not trusted to arrive.
        let is_lost = |(base, meant): &&(&Base, Place)| {
            self.at_edge(meant).is_some() && (reference != written || !self.arrives(base, &reference, false, meant))
        };
        let Some((base, Some(goal))) = journeys.iter().find(is_lost).map(|(base, meant)| (base, self.goal(meant)))
        else {
            return Ok((None, true));
        };
        let form = if form == Form::AsWritten && !is_absolute(&reference) { Form::Rooted } else { form };
        let suits_all = |candidate: &String| {
            journeys.iter().all(|(base, meant)| self.arrives(base, candidate, goal.needs_query, meant))
        };
        let is_near = base.seen.party == goal.place.party;
        let suitable = (is_near && form == Form::Relative)
            .then(|| relative(base.seen.folder(), &goal.place.path))
            .filter(suits_all)
            .or_else(|| (is_near && form <= Form::Rooted).then(|| goal.place.path.clone()).filter(suits_all));
        let is_suited = suitable.is_some();
        let candidate = suitable.unwrap_or_else(|| self.absolute(&goal.place));
        if self.token().is_some_and(|token| candidate.contains(token)) {
            self.gave_token.set(true);
        }
        let is_suited = is_suited || suits_all(&candidate);
        Ok((Some((candidate, goal.needs_query)), is_suited))
    }

    fn absolute(&self, place: &Place) -> String {
        format!("{}{}", self.site_of(place.party), place.path)
    }

    /// The site of the edge, or of a token host.
    pub(super) fn site_of(&self, party: Party) -> &Site {
        let site = if let Party::TokenHost(index) = party { self.sites.token_hosts.get(index) } else { None };
        site.unwrap_or(self.sites.edge)
    }

    /// A long base URL with many references, or many of each, must not take quadratic time.
    pub(super) fn spend(&self, bytes: usize) -> Result<(), Fault> {
        let cost = bytes.saturating_add(RESOLVING_AS_BYTES);
        let left =
            self.work.get().checked_sub(cost).ok_or(Fault::Uneditable("its references take too long to resolve"));
        left.map(|left| self.work.set(left))
    }
}

/// The rest of a path that starts with an origin's base path.
fn below<'p>(base: &str, mut path: &'p str) -> Option<&'p str> {
    for folder in base.split('/').skip(1) {
        let rest = path.strip_prefix('/')?;
        let (name, after) = rest.split_at_checked(rest.find('/')?)?;
        path = (decode(name) == decode(folder)).then_some(after)?;
    }
    Some(path)
}

/// Adds to the query of a reference, before any fragment.
pub(super) fn add_parameter(reference: &mut Vec<u8>, parameter: &str) {
    let fragment = reference.split_off(reference.iter().position(|&byte| byte == b'#').unwrap_or(reference.len()));
    reference.push(if reference.contains(&b'?') { b'&' } else { b'?' });
    reference.extend_from_slice(parameter.as_bytes());
    reference.extend_from_slice(&fragment);
}

/// A reference before its query or fragment, and the rest.
pub(super) fn split(reference: &str) -> (&str, &str) {
    let reference = reference.trim_matches(|character| character <= ' ');
    reference.split_at_checked(reference.find(['?', '#']).unwrap_or(reference.len())).unwrap_or_default()
}
