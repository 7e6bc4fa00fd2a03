//! The `Resource` of a CloudFront policy: `scheme://host/path\?query`, where a wildcard stays inside its own part.

use percent_encoding::utf8_percent_encode;

use super::translate::{HOST, PORT, QUERY, SCHEME};
use super::wildcard::{limit, limit_url};
use crate::base::reason::{Refusal, malformed};
use crate::base::text::quoted;
use crate::request::stripped::ESCAPED_IN_QUERY;
use crate::token::value::Map;

pub(super) fn limit_to_resource(ours: &mut Map, resource: &str) -> Result<(), Refusal> {
    // AWS's signers put a URL's own `?` into the policy unescaped.
    let bare = || resource.split_once('?').filter(|(_, query)| query.contains('='));
    let (address, query) =
        resource.split_once("\\?").or_else(bare).map_or((resource, None), |(address, query)| (address, Some(query)));
    let (scheme, rest) = match address.split_once("://").filter(|(scheme, _)| !scheme.contains('/')) {
        Some(parts) => parts,
        None if address.starts_with('*') => ("*", address),
        None if matches!(address, "http*" | "https*") => (address, "*"),
        None => return Err(malformed(format!("expected a URL for `Resource`, got {}", quoted(resource)))),
    };
    let (authority, path) = rest.split_at_checked(rest.find('/').unwrap_or(rest.len())).unwrap_or_default();
    // A final star takes in every part that is left out.
    let unstated = |before: &str, otherwise| if before.ends_with('*') { "*" } else { otherwise };
    let (host, port) = match authority.rsplit_once(':').filter(|(_, port)| !port.ends_with(']')) {
        Some((host, port)) if [("https", "443"), ("http", "80")].contains(&(scheme, port)) => (host, ""),
        Some(parts) => parts,
        None => (authority, unstated(authority, "")),
    };
    let path = if path.is_empty() { unstated(authority, "/") } else { path };
    let query = utf8_percent_encode(query.unwrap_or(unstated(path, "")), ESCAPED_IN_QUERY).to_string();

    let (scheme, host) = (scheme.to_ascii_lowercase(), host.to_ascii_lowercase());
    let parts = [(SCHEME, scheme.as_str()), (HOST, &host), (PORT, port), (QUERY, &query)];
    limit_url(ours, &[path], parts.into_iter().filter_map(|(part, pattern)| limit(part, pattern)).collect());
    Ok(())
}
