//! Exchanging another format's token for a manifest for a CAT for its title, where the issuer has `renew`.

use ciborium::Value;

use super::catr::Plan;
use super::offer::{headers, span};
use super::title::title_folder;
use super::token::mint;
use crate::base::headers::Headers;
use crate::base::http::Request;
use crate::base::limits;
use crate::config::{Handover, Key};
use crate::log::LogRecord;
use crate::request::carrier::Carrier;
use crate::request::format::Format;
use crate::respond::grant::Grant;
use crate::respond::handover::hand_over;
use crate::token::foreign::{HOST, PORT, SCHEME, exactly};
use crate::token::value::{Map, integer};
use crate::token::verify::VerifiedToken;

pub(crate) fn is_exchangeable(grant: &Grant) -> bool {
    grant.token.as_ref().is_some_and(|(_, token)| token.is_foreign() && token.issuer().is_renewable())
}

/// Gives the CAT by a redirect, or else in `extra`. `answer` is the status and headers that the origin's file got.
///
/// The manifest must exist. Otherwise a pattern such as `/vod/*/poster*` would open any title, by a made-up name.
pub(crate) fn exchange(
    grant: &Grant,
    request: &Request,
    answer: (u16, &Headers),
    extra: &mut Headers,
    record: &mut LogRecord,
) -> Option<(u16, String)> {
    let (candidate, verified) = grant.token.as_ref()?;
    let formats = [Format::by_name(&grant.url.path), Format::by_type(answer.1)];
    if !formats.contains(&Some(Format::Manifest)) || !matches!(answer.0, 200 | 206 | 304) {
        return None;
    }
    let Some((token, seconds)) = widened(grant, verified, request.now_ms) else {
        record.flag("renewal_failed");
        return hand_over(grant, request, extra, record);
    };
    record.flag("renewal_offered");

    let (bundle, names) = (&grant.edge.bundle, &grant.edge.bundle.carriers);
    let prefers_cookie = bundle.manifests.handover == Handover::Cookie && !names.cookie.is_empty();
    // A header or a cookie comes again after a redirect, and must not cause another.
    let may_circle =
        !candidate.carrier.is_in_url() && grant.candidates.iter().any(|other| other.carrier == Carrier::Path);
    if let Some(name) = names.path.first().filter(|_| !prefers_cookie && !may_circle) {
        return Some((307, format!("/{name}/{token}{}", grant.url.target())));
    }
    let usual = Plan::new(verified.claims(), &bundle.renewal, names, candidate.carrier).unwrap_or_default();
    *extra = headers(grant, &Plan { cookie_name: names.cookie.first().cloned(), ..usual }, &token, seconds);
    None
}

/// The CAT, and the seconds that it lives.
fn widened(grant: &Grant, verified: &VerifiedToken, now_ms: i64) -> Option<(String, i64)> {
    let (bundle, claims, now) = (&grant.edge.bundle, verified.claims(), now_ms / 1000);
    let (policy, (started, ceiling)) = (&bundle.renewal, span(verified, &bundle.renewal, now)?);
    // Where the policy renews nothing, this one token has to see the viewer through.
    let extended = if policy.by.is_empty() { ceiling } else { ceiling.min(now.saturating_add(policy.lifetime.into())) };
    let signed_for = (claims.exp_ms.map_or(i64::MAX, |exp| exp / 1000))
        .min(now.saturating_add(policy.ceiling.into()))
        .min(started.saturating_add(verified.issuer().max_lifetime.into()));
    let exp = Some(extended.max(signed_for)).filter(|&exp| exp > now)?;

    let folder = title_folder(&bundle.routes, grant.route, &grant.url)?;
    let replaced = vec![("paths", Value::Array(vec![folder.into()])), ("catu", site_limits(grant, verified))];

    let token = mint(grant.edge, Key::newest(&bundle.renewal_keys, now_ms, now_ms)?, verified, started, exp, replaced)?;
    (token.len() <= limits::TOKEN_CHARS).then_some((token, exp - now))
}

/// The token's `catu`, less what it says of the path and the query.
fn site_limits(grant: &Grant, verified: &VerifiedToken) -> Value {
    let catu = verified.claims().get("catu").and_then(Value::as_map).into_iter().flatten();
    let mut kept: Map = catu.filter(|(part, _)| matches!(integer(part), Some(SCHEME | HOST | PORT))).cloned().collect();
    // On another host's routes, the same folder may hold many titles.
    if grant.edge.bundle.routes.iter().any(|route| route.host.is_some()) {
        kept.retain(|(part, _)| integer(part) != Some(HOST));
        kept.push(exactly(HOST, &grant.url.site.host));
    }
    Value::Map(kept)
}
