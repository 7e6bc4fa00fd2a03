//! A request as the viewer sent it, less catgate's own tokens, for an origin that still checks tokens of its own.

use std::net::IpAddr;

use super::carrier::{Candidate, Carrier, holds_token};
use super::url::{IMPORTS_PARAMETER, Url};
use crate::base::headers::Headers;
use crate::base::http::Request;
use crate::base::limits::TOKENS_PER_REQUEST;
use crate::base::text::lossy;
use crate::base::url::{SHORTEST_TOKEN, UrlParts, decode, resolve_dots};
use crate::config::Bundle;

/// What an origin may judge a viewer by, beside the URL. An allow-list, since some origins obey `X-Original-URL`.
const OF_VIEWER: [&str; 4] = ["accept-language", "origin", "referer", "x-playback-session-id"];

pub(crate) struct AsSent {
    /// Path and query.
    pub target: String,
    pub headers: Headers,
    /// Whether any header may hold a token.
    has_token_headers: bool,
}

impl AsSent {
    /// `usual` names the headers that every request takes to the origin.
    pub fn new(request: &Request, bundle: &Bundle, client_ip: Option<IpAddr>, usual: &[&str]) -> Self {
        let (names, mut own) = (&bundle.carriers, Own(Vec::new()));
        let target = UrlParts::split(&request.url).map_or("", |parts| parts.target);
        let (path, query) = target.split_once('?').map_or((target, None), |(path, query)| (path, Some(query)));

        // Dots are resolved, as Fastly and JavaScript hosts would do anyway, so that the origin finds the path that was judged.
        let resolved = resolve_dots(path);
        let mut segments = resolved.as_slice();
        while let [name, token, rest @ ..] = segments
            && own.takes(&names.path, name, token)
        {
            segments = rest;
        }
        let mut kept = Vec::new();
        for segment in segments {
            let mut pieces = segment.split(';');
            let name = pieces.next().into_iter();
            kept.push(
                name.chain(pieces.filter(|piece| !own.takes_pair(&names.query, piece))).collect::<Vec<_>>().join(";"),
            );
        }
        let mut parameters: Vec<_> = query.into_iter().flat_map(|query| query.split('&')).collect();
        parameters
            .retain(|parameter| !own.takes_pair(&names.query, parameter) && !parameter.starts_with(IMPORTS_PARAMETER));
        // JavaScript hosts join cookie lines with a comma.
        let line = request.headers.lines("cookie").map(lossy).collect::<Vec<_>>().join("; ");
        let mut cookies: Vec<_> = line.split_inclusive([';', ',']).collect();
        cookies.retain(|cookie| !own.takes_pair(&names.cookie, cookie.trim_matches([' ', ';', ','])));
        let is_own_header = |name: &str| names.header.iter().any(|own| own.eq_ignore_ascii_case(name));
        for (_, value) in request.headers.iter().filter(|(name, _)| is_own_header(name)) {
            lossy(value).split([',', ';', ' ']).for_each(|token| own.note(token));
        }

        // A copy of one under another name goes no further either.
        parameters.retain(|parameter| !own.is_in(parameter));
        cookies.retain(|cookie| !own.is_in(cookie));
        let may_hold_token = |name: &str| name == "authorization" || name.ends_with("token");
        let is_wanted = |name: &str| usual.contains(&name) || OF_VIEWER.contains(&name) || name.starts_with("cmcd-");
        let mut headers: Headers = (request.headers.iter())
            .filter(|(name, value)| {
                (is_wanted(name) || may_hold_token(name)) && !is_own_header(name) && !own.is_in(&lossy(value))
            })
            .collect();
        let has_token_headers = !cookies.is_empty() || headers.iter().any(|(name, _)| may_hold_token(name));
        if !cookies.is_empty() {
            headers.set("cookie", cookies.concat().trim_matches([' ', ';', ',']));
        }
        if let Some(address) = client_ip {
            headers.set("x-forwarded-for", address.to_string());
        }
        let mark = if parameters.is_empty() { "" } else { "?" };
        Self { target: format!("/{}{mark}{}", kept.join("/"), parameters.join("&")), headers, has_token_headers }
    }

    /// Whether it has anything that could be a token of the origin's. `url` is its normal form.
    pub fn may_hold_token(&self, url: &Url) -> bool {
        let (path, query) = self.target.split_once('?').unwrap_or((&self.target, ""));
        let is_players = |parameter: &str| {
            parameter.is_empty() || ["CMCD=", "_HLS_"].iter().any(|start| parameter.starts_with(start))
        };
        self.has_token_headers || decode(path) != url.path.decoded() || !query.split('&').all(is_players)
    }
}

/// The tokens that came by catgate's own carriers.
struct Own(Vec<Candidate>);

impl Own {
    fn note(&mut self, token: &str) {
        // Each is sought in every parameter and header, so the work needs a bound.
        if token.len() >= SHORTEST_TOKEN && self.0.len() < 2 * TOKENS_PER_REQUEST {
            self.0.push(Candidate { carrier: Carrier::Header, text: decode(token.trim_matches('"')).into() });
        }
    }

    fn takes(&mut self, names: &[String], name: &str, token: &str) -> bool {
        let is_own = names.iter().any(|own| *own == decode(name));
        if is_own {
            self.note(token);
        }
        is_own
    }

    fn takes_pair(&mut self, names: &[String], pair: &str) -> bool {
        pair.split_once('=').is_some_and(|(name, token)| self.takes(names, name.trim(), token))
    }

    fn is_in(&self, text: &str) -> bool {
        holds_token(decode(text).as_bytes(), &self.0)
    }
}
