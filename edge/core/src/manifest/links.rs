//! Leading each reference to our content back through the edge, with a token. Every document and redirect uses this.
//!
//! A reference is resolved twice: as its author meant it, on the origin, and as the player will see it, on the edge.
//! Where the player would not arrive, the reference is written again, and the new one is checked in the same way.

use std::cell::Cell;

use super::place::{Party, Place, Sites, is_absolute, relative, tidy};
use super::scan;
use super::splice::Fault;
use crate::bundle::{Bundle, Carriers};
use crate::limits;
use crate::text::lossy;
use crate::url::{IMPORTS_PARAMETER, Url, UrlParts, decode};

/// Stands for any file of a folder.
const ANY_FILE: &str = "x";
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
type Change = Option<(String, bool)>;

pub(crate) struct Links<'a> {
    pub(super) sites: Sites<'a>,
    pub(super) url: &'a Url,
    pub(super) carriers: &'a Carriers,
    /// The origin's base path, with no trailing slash.
    origin_folder: &'a str,
    ticket: Ticket<'a>,
    uses_queries: Cell<bool>,
    work: Cell<usize>,
    gave_token: Cell<bool>,
}

impl<'a> Links<'a> {
    pub fn new(bundle: &'a Bundle, url: &'a Url, ticket: Ticket<'a>) -> Self {
        let (origin, site) = (UrlParts::split(&bundle.origin), |url| UrlParts::split(url)?.site().ok());
        let token_hosts = bundle.manifests.token_sites.iter().filter_map(|url| site(url)).collect();
        Self {
            sites: Sites { edge: &url.site, origin: site(&bundle.origin), token_hosts },
            url,
            carriers: &bundle.carriers,
            origin_folder: origin.map_or("", |origin| origin.target),
            uses_queries: Cell::new(ticket.sent_under.is_none()),
            ticket,
            work: Cell::new(limits::MANIFEST_WORK),
            gave_token: Cell::new(false),
        }
    }

    /// The URL of a `Location` or a `Link`, where it has to change.
    pub fn header(&self, url: &str) -> Option<String> {
        self.lead(&[self.document()], Form::Rooted).ok()?.text(url).ok()?
    }

    /// The same for a redirect, after which a playlist still needs its imported variables.
    pub fn redirect(&self, location: &str) -> Option<String> {
        let (led, imports) = (self.header(location), self.imports());
        if imports.is_empty() || self.target(&self.document(), location).ok()?.is_none() {
            return led;
        }
        let mut led = led.unwrap_or_else(|| location.into()).into_bytes();
        add_parameter(&mut led, &imports);
        Some(lossy(&led).into_owned())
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

    /// The parameter that carries the token, if one can.
    pub(super) fn parameter(&self) -> Option<(&str, &str)> {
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

    /// For references that each must work from every one of `bases`.
    pub(super) fn lead<'l>(&'l self, bases: &'l [Base], form: Form) -> Result<Leader<'l>, Fault> {
        bases.iter().try_for_each(|base| self.spend(base.bytes()))?;
        let is_settled = bases.iter().all(|base| self.is_settled(base));
        Ok(Leader {
            links: self,
            bases,
            form,
            is_settled,
            has_compromised: false,
            last_folder: None,
            written: Vec::new(),
        })
    }

    /// Whether every plain relative reference arrives as it is.
    fn is_settled(&self, base: &Base) -> bool {
        let meant = self.meant(base, ANY_FILE);
        let may_lead_in = matches!(meant.party, Party::Origin | Party::Home) && self.in_origin(&meant.path).is_none();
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
        match self.in_origin(&meant.path) {
            Some(inside) if shared(&meant.path) > shared(inside) => Place { party: Party::Edge, ..meant },
            _ => meant,
        }
    }

    /// The rest of a path that starts with the origin's base path.
    fn in_origin<'p>(&self, mut path: &'p str) -> Option<&'p str> {
        for folder in self.origin_folder.split('/').skip(1) {
            let rest = path.strip_prefix('/')?;
            let (name, after) = rest.split_at_checked(rest.find('/')?)?;
            path = (decode(name) == decode(folder)).then_some(after)?;
        }
        Some(path)
    }

    fn at_edge<'p>(&self, meant: &'p Place) -> Option<(Party, &'p str)> {
        Some(match meant.party {
            Party::Origin => (Party::Edge, self.in_origin(&meant.path)?),
            Party::Home => (Party::Edge, self.in_origin(&meant.path).unwrap_or(&meant.path)),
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
    fn change(&self, bases: &[Base], written: &str, form: Form) -> Result<(Change, bool), Fault> {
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
        let site = if let Party::TokenHost(index) = place.party { self.sites.token_hosts.get(index) } else { None };
        format!("{}{}", site.unwrap_or(self.sites.edge), place.path)
    }

    /// A long base URL with many references, or many of each, must not take quadratic time.
    pub(super) fn spend(&self, bytes: usize) -> Result<(), Fault> {
        let cost = bytes.saturating_add(RESOLVING_AS_BYTES);
        let left =
            self.work.get().checked_sub(cost).ok_or(Fault::Uneditable("its references take too long to resolve"));
        left.map(|left| self.work.set(left))
    }
}

/// Leads references that have the same bases.
pub(super) struct Leader<'l> {
    links: &'l Links<'l>,
    bases: &'l [Base],
    form: Form,
    /// A plain relative reference needs no look.
    is_settled: bool,
    has_compromised: bool,
    /// The last folder as it was written, and what became of it. Most documents name one thousands of times.
    last_folder: Option<(Vec<u8>, Change)>,
    written: Vec<u8>,
}

impl Leader<'_> {
    /// Whether a reference could be made to work from only some of the bases.
    pub fn has_compromised(&self) -> bool {
        self.has_compromised
    }

    /// The short way, for a file with an ordinary name in the same folder as the last, at the start of `text`.
    ///
    /// Returns the lengths of the folder and of the whole reference, and what to write in place of the folder.
    #[inline(always)]
    pub fn again(&self, text: &[u8]) -> Option<(usize, usize, Option<&[u8]>)> {
        let (folder, change) = self.last_folder.as_ref()?;
        let file = scan::after(text, folder).filter(|file| !matches!(file, [b'.' | b'%', ..]))?;
        let name = Some(scan::ordinary(file)).filter(|&name| name > 0)?;
        match change {
            None => Some((folder.len(), folder.len() + name, None)),
            Some((start, false)) => Some((folder.len(), folder.len() + name, Some(start.as_bytes()))),
            Some((_, true)) => None,
        }
    }

    /// How far a reference at the start of `text` goes with ordinary names alone, where those need no change.
    #[inline(always)]
    pub fn plain(&self, text: &[u8]) -> Option<usize> {
        let mut end = self.is_settled.then_some(0)?;
        loop {
            let name = text.get(end..).filter(|name| !matches!(name, [b'.' | b'%', ..]))?;
            let length = Some(scan::ordinary(name)).filter(|&length| length > 0)?;
            end += length;
            if name.get(length) != Some(&b'/') {
                return Some(end);
            }
            end += 1;
        }
    }

    pub fn text(&mut self, reference: &str) -> Result<Option<String>, Fault> {
        let reference = reference.trim_matches(|character| character <= ' ');
        Ok(self.bytes(reference.as_bytes())?.map(|led| lossy(led).into_owned()))
    }

    /// What to write in place of `reference`, which has no space around it. `None` to leave it.
    pub fn bytes(&mut self, reference: &[u8]) -> Result<Option<&[u8]>, Fault> {
        let in_last = self.last_folder.as_ref().and_then(|(folder, _)| scan::after(reference, folder));
        let mut uncached = None;
        let rest = match in_last.filter(|rest| is_file(rest)) {
            Some(file) => file,
            None if reference.first().is_none_or(|&first| first == b'#') => return Ok(None),
            None if self.is_settled && is_plain(reference) => return Ok(None),
            None => self.look(reference, &mut uncached)?,
        };
        let change = uncached.as_ref().or(self.last_folder.as_ref().map(|(_, change)| change));
        let Some(Some((start, needs_query))) = change else { return Ok(None) };
        self.written.clear();
        self.written.extend_from_slice(start.as_bytes());
        self.written.extend_from_slice(rest);
        if let Some((name, token)) = needs_query.then(|| self.links.parameter()).flatten() {
            add_parameter(&mut self.written, &[name, "=", token].concat());
        }
        Ok(Some(self.written.as_slice()).filter(|&written| written != reference))
    }

    /// Works out the change for the start of a reference, and returns the rest. Only that of a folder is kept.
    fn look<'r>(&mut self, reference: &'r [u8], uncached: &mut Option<Change>) -> Result<&'r [u8], Fault> {
        let cut = |at: Option<usize>| reference.split_at_checked(at.unwrap_or(reference.len())).unwrap_or_default();
        let (head, suffix) = cut(reference.iter().position(|byte| matches!(byte, b'?' | b'#')));
        let (folder, file) = cut(Some(head.iter().rposition(|&byte| byte == b'/').map_or(0, |slash| slash + 1)));
        // After nothing but a scheme and slashes comes a host, and not a file.
        let is_host_next = || match tidy(&lossy(folder)).as_str() {
            "" | "/" => false,
            folder => matches!(folder.trim_end_matches('/').bytes().next_back(), None | Some(b':')),
        };
        if !is_file(file) || is_host_next() {
            *uncached = Some(self.change(&lossy(head))?);
            return Ok(suffix);
        }
        let mut change = self.change(&[&lossy(folder), ANY_FILE].concat())?;
        change.iter_mut().for_each(|(start, _)| start.truncate(start.len().saturating_sub(ANY_FILE.len())));
        self.last_folder = Some((folder.into(), change));
        Ok(reference.get(folder.len()..).unwrap_or_default())
    }

    fn change(&mut self, written: &str) -> Result<Change, Fault> {
        let (change, suits_all) = self.links.change(self.bases, written, self.form)?;
        self.has_compromised |= !suits_all;
        Ok(change)
    }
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

/// Whether a reference only goes down from its base: it has no scheme, host, root or dot segment.
fn is_plain(reference: &[u8]) -> bool {
    let mut starts_name = true;
    for &byte in reference {
        match byte {
            b'/' | b'.' | b'%' | b'?' | b'#' | b' ' if starts_name => return false,
            b'?' | b'#' => break,
            b':' | b'\\' | b'{' | 0..b' ' => return false,
            _ => starts_name = byte == b'/',
        }
    }
    !reference.is_empty()
}

/// Whether it is plain, and names no folder.
fn is_file(reference: &[u8]) -> bool {
    is_plain(reference) && reference.iter().find(|byte| matches!(byte, b'/' | b'?' | b'#')) != Some(&b'/')
}
