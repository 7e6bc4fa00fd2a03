//! Which of the origin's response headers reach the viewer, and which caches may keep the response.

use super::grant::Grant;
use super::manifest::{lead_link, lead_redirect};
use crate::base::headers::Headers;
use crate::config::{Action, Upstream};
use crate::respond::manifest::Links;

/// All that is relayed of a marked segment. Validators, checksums, ages and cache status differ between A and B.
const OF_CONTENT: [&str; 5] = ["accept-ranges", "content-encoding", "content-length", "content-range", "content-type"];
const CHECKSUMS: [&str; 4] = ["content-digest", "content-md5", "digest", "repr-digest"];

/// An allow-list, since each make of cache has headers of its own that override `Cache-Control`.
const OTHERS: [&str; 21] = [
    "age",
    "cache-control",
    "cmsd-dynamic",
    "cmsd-static",
    "content-disposition",
    "content-language",
    "content-security-policy",
    "cross-origin-resource-policy",
    "date",
    "etag",
    "expires",
    "last-modified",
    "link",
    "location",
    "priority",
    "retry-after",
    "strict-transport-security",
    "timing-allow-origin",
    "vary",
    "x-content-type-options",
    "x-robots-tag",
];

const OF_CONNECTION: [&str; 7] =
    ["alt-svc", "connection", "keep-alive", "te", "trailer", "transfer-encoding", "upgrade"];
const FOR_BROWSERS: [&str; 5] = ["immutable", "must-revalidate", "no-cache", "no-store", "no-transform"];

/// Turns the origin's response headers into the viewer's.
pub(crate) fn response_headers(grant: &Grant, origin: Upstream, headers: &mut Headers) {
    forget_connection(headers);
    headers.retain(|name| {
        OF_CONTENT.contains(&name) || (grant.mark.is_none() && (OTHERS.contains(&name) || CHECKSUMS.contains(&name)))
    });
    if let Some(auth) = origin.auth {
        headers.remove(&auth.header);
    }
    // Even a public route depends on who asks, once it has rights or rules for networks.
    let is_open = grant
        .route
        .is_some_and(|route| route.public && route.rights.is_none() && route.networks.strictest() == Action::Allow);
    if !is_open {
        keep_from_shared_caches(headers);
    }
}

/// Drops the headers that speak only of the connection to the origin.
pub(super) fn forget_connection(headers: &mut Headers) {
    let listed = headers.text("connection").unwrap_or_default().to_ascii_lowercase();
    headers.retain(|name| !OF_CONNECTION.contains(&name) && !listed.split(',').any(|listed| listed.trim() == name));
}

/// Leads a redirect, and any hints to fetch something early, back through the edge.
pub(crate) fn lead_urls(links: &Links, headers: &mut Headers) {
    if let Some(led) = headers.text("location").and_then(|location| lead_redirect(links, &location)) {
        headers.set("location", led);
    }
    if let Some(hints) = headers.text("link") {
        let lead = |hint: &str| {
            let (url, parameters) = hint.split_once('>').filter(|(_, parameters)| parameters.contains(';'))?;
            Some(format!("{}>{parameters}", lead_link(links, url)?))
        };
        let led: Vec<_> = hints.split('<').map(|hint| lead(hint).unwrap_or_else(|| hint.into())).collect();
        headers.set("link", led.join("<"));
    }
    guard_token(links, headers);
}

/// Where a token that is not in the document's own path has been written into it, even the browser may not keep it.
pub(crate) fn guard_token(links: &Links, headers: &mut Headers) {
    if links.gave_token() {
        keep_from_shared_caches(headers);
        if !links.has_good_prefix() {
            headers.set("cache-control", "private, no-store");
        }
    }
}

/// For a body that is no longer the origin's.
pub(crate) fn forget_bytes(headers: &mut Headers) {
    headers.retain(|name| !matches!(name, "content-encoding" | "etag" | "last-modified") && !CHECKSUMS.contains(&name));
}

/// For the origin's body in another encoding.
pub(crate) fn loosen_validators(headers: &mut Headers) {
    headers.retain(|name| !CHECKSUMS.contains(&name));
    if let Some(tag) = headers.text("etag").filter(|tag| !tag.starts_with("W/")) {
        headers.set("etag", format!("W/{tag}"));
    }
}

pub(crate) fn vary_by_encoding(headers: &mut Headers) {
    match headers.text("vary") {
        Some(vary) if vary.to_ascii_lowercase().contains("accept-encoding") => {}
        Some(vary) => headers.set("vary", format!("{vary}, Accept-Encoding")),
        None => headers.set("vary", "Accept-Encoding"),
    }
}

/// A shared cache downstream would hand the response to the next viewer without a check. The browser may keep it.
pub(super) fn keep_from_shared_caches(headers: &mut Headers) {
    let from_origin = headers.text("cache-control").unwrap_or_default();
    let mut kept = String::with_capacity(2 * from_origin.len() + 8) + "private";
    for directive in from_origin.split(',').map(str::trim) {
        let (name, value) = directive.split_once('=').unwrap_or((directive, ""));
        let seconds = value.trim_matches('"');
        if name.eq_ignore_ascii_case("max-age")
            && !seconds.is_empty()
            && seconds.bytes().all(|byte| byte.is_ascii_digit())
        {
            kept.extend([", max-age=", seconds]);
        } else if let Some(known) = FOR_BROWSERS.iter().find(|known| known.eq_ignore_ascii_case(name)) {
            kept.extend([", ", known]);
        }
    }
    headers.set("cache-control", kept);
    // Some caches take it before `Cache-Control`.
    headers.remove("expires");
}
