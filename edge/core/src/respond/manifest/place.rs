//! Resolving a reference as a player does (the WHATWG URL standard, which takes all that RFC 3986 takes).
//!
//! Nothing is escaped or unescaped, since a path may hold a template such as `$Number%05d$`.

use std::net::Ipv6Addr;

use crate::base::url::{Site, decode, dots};
use crate::config::Upstream;

/// Whose site a place is on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Party {
    Edge,
    /// The edge by the other scheme, or with a password or a final dot.
    NearlyEdge,
    /// One of `token_hosts`.
    TokenHost(usize),
    /// The one that the document came from.
    Origin,
    /// One of `origins`, on another site.
    OtherOrigin(usize),
    /// The document's own site, which to its author is the origin and to a player is the edge.
    Home,
    Stranger,
    /// Wherever the manifest that this document joins has its base URL.
    Unknown,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Place {
    pub party: Party,
    pub is_https: bool,
    /// With no dot segments.
    pub path: String,
}

impl Place {
    /// With its slash.
    pub fn folder(&self) -> &str {
        self.path.trim_end_matches(|character| character != '/')
    }
}

/// The sites that are ours.
pub(super) struct Sites<'a> {
    pub edge: &'a Site,
    pub origin: Option<Site>,
    /// Every origin, where the policy has several.
    pub origins: Vec<(Site, Upstream<'a>)>,
    pub token_hosts: Vec<Site>,
}

impl Sites<'_> {
    /// `reference` has no query or fragment, and has been through [`tidy`].
    pub fn resolve(&self, base: &Place, reference: &str) -> Place {
        let (is_https, rest) = match split_scheme(reference) {
            None => (base.is_https, reference),
            Some((scheme, rest)) if scheme.eq_ignore_ascii_case("https") => (true, rest),
            Some((scheme, rest)) if scheme.eq_ignore_ascii_case("http") => (false, rest),
            Some(_) => return Place { party: Party::Stranger, is_https: base.is_https, path: "/".into() },
        };
        if is_https != base.is_https || rest.starts_with("//") {
            let rest = rest.trim_start_matches('/');
            let (authority, path) = rest.split_once('/').unwrap_or((rest, ""));
            return Place { party: self.party(is_https, authority), is_https, path: join("/", path) };
        }
        let path = match rest.strip_prefix('/') {
            Some(rooted) => join("/", rooted),
            None if rest.is_empty() => base.path.clone(),
            None => join(base.folder(), rest),
        };
        Place { party: base.party, is_https, path }
    }

    /// Whether `text` has the name of one of these sites anywhere in it.
    pub fn are_named_in(&self, text: &str) -> bool {
        let text = text.to_ascii_lowercase();
        self.all().any(|site| text.contains(&site.host))
    }

    /// Whether `text` is the first label of one of their names, as `cdn-b` is of `cdn-b.example.com`.
    pub fn have_label(&self, text: &str) -> bool {
        self.all().any(|site| site.host.split('.').next().is_some_and(|label| label.eq_ignore_ascii_case(text)))
    }

    fn all(&self) -> impl Iterator<Item = &Site> {
        [self.edge]
            .into_iter()
            .chain(&self.origin)
            .chain(self.origins.iter().map(|(site, _)| site))
            .chain(&self.token_hosts)
    }

    fn party(&self, is_https: bool, authority: &str) -> Party {
        let address = authority.rsplit('@').next().unwrap_or_default();
        let (written, port) = match address.rsplit_once(':') {
            Some((host, port)) if !port.ends_with(']') => (host, port),
            _ => (address, ""),
        };
        let Some(port) = port_number(port, is_https) else { return Party::Stranger };
        let host = decode(written);
        let has_name = |site: &Site| is_same_host(host.strip_suffix('.').unwrap_or(&host), &site.host);
        let has_port = |site: &Site| port_number(&site.port, site.scheme == "https") == Some(port);
        let is = |site: &Site| has_name(site) && has_port(site) && (site.scheme == "https") == is_https;
        // A packager often knows its own server by the other scheme.
        let is_nearly = |site: &Site| {
            has_name(site) && (has_port(site) || (site.port.is_empty() && port_number("", is_https) == Some(port)))
        };
        if is(self.edge) && address == authority && written.eq_ignore_ascii_case(&self.edge.host) {
            Party::Edge
        } else if let Some(index) = self.token_hosts.iter().position(is).filter(|_| !is(self.edge)) {
            Party::TokenHost(index)
        } else if self.origin.as_ref().is_some_and(|origin| is_nearly(origin) && !is(self.edge)) {
            Party::Origin
        } else if let Some(index) = self.origins.iter().position(|(site, _)| is_nearly(site) && !is(self.edge)) {
            Party::OtherOrigin(index)
        } else if is_nearly(self.edge) {
            Party::NearlyEdge
        } else {
            Party::Stranger
        }
    }
}

/// The part of a reference before any query or fragment, as a browser reads it.
pub(super) fn tidy(reference: &str) -> String {
    let characters = reference.chars().filter(|character| !matches!(character, '\t' | '\n' | '\r'));
    characters.map(|character| if character == '\\' { '/' } else { character }).collect()
}

/// Whether a reference has a scheme or a host of its own.
pub(super) fn is_absolute(reference: &str) -> bool {
    reference.starts_with("//") || split_scheme(reference).is_some()
}

/// The reference that leads from a folder to a path on the same site.
pub(super) fn relative(folder: &str, path: &str) -> String {
    let shared = folder.bytes().zip(path.bytes()).take_while(|(ours, theirs)| ours == theirs).enumerate();
    let shared = shared.filter(|&(_, (byte, _))| byte == b'/').last().map_or(0, |(index, _)| index + 1);
    let (climbed, rest) = (folder.get(shared..).unwrap_or_default(), path.get(shared..).unwrap_or_default());
    let first = rest.split('/').next().unwrap_or_default();
    match climbed.matches('/').count() {
        // It would be read as a scheme, a rooted path, an HLS variable that could be either, or nothing at all.
        0 if first.is_empty() || first.contains([':', '{']) || first.starts_with(' ') => format!("./{rest}"),
        steps => "../".repeat(steps) + rest,
    }
}

fn split_scheme(reference: &str) -> Option<(&str, &str)> {
    let end = reference.bytes().position(|byte| !(byte.is_ascii_alphanumeric() || b"+-.".contains(&byte)))?;
    let (scheme, rest) = reference.split_at_checked(end)?;
    Some((scheme, rest.strip_prefix(':')?)).filter(|_| scheme.starts_with(|first: char| first.is_ascii_alphabetic()))
}

fn join(folder: &str, rest: &str) -> String {
    let mut path = String::with_capacity(folder.len() + rest.len());
    path.push_str(folder);
    for piece in rest.split_inclusive('/') {
        match dots(piece.strip_suffix('/').unwrap_or(piece)) {
            0 => path.push_str(piece),
            1 => {}
            _ => path.truncate(path.strip_suffix('/').and_then(|path| path.rfind('/')).unwrap_or_default() + 1),
        }
    }
    path
}

fn port_number(written: &str, is_https: bool) -> Option<u16> {
    match written {
        "" => Some(if is_https { 443 } else { 80 }),
        _ => written.parse().ok().filter(|_| !written.starts_with('+')),
    }
}

fn is_same_host(one: &str, other: &str) -> bool {
    let address = |host: &str| host.strip_prefix('[')?.strip_suffix(']')?.parse::<Ipv6Addr>().ok();
    one.eq_ignore_ascii_case(other) || address(one).is_some_and(|one| Some(one) == address(other))
}
