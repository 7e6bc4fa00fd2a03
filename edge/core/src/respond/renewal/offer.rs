//! Renewing a token at the edge, for players that cannot fetch a new one.

use super::catr::Plan;
use super::token::mint;
use crate::base::headers::Headers;
use crate::base::limits;
use crate::config::{Key, Renewal};
use crate::log::LogRecord;
use crate::request::format::Format;
use crate::respond::cookie::{MOST_COOKIE_BYTES, cookie};
use crate::respond::grant::Grant;
use crate::token::claims::label::RENEW_UNTIL;
use crate::token::value::integer;
use crate::token::verify::VerifiedToken;

/// A renewed token, ready to send.
#[derive(Default)]
pub(crate) struct Offer {
    pub headers: Headers,
    /// A status and a location, in place of the content.
    pub redirect: Option<(u16, String)>,
}

/// The offer for this response, if a renewal is due. Nothing here can refuse a request.
pub(crate) fn offer(grant: &Grant, now_ms: i64, record: &mut LogRecord) -> Option<Offer> {
    let (candidate, verified) = grant.token.as_ref().filter(|(_, token)| !token.is_foreign())?;
    let (bundle, claims) = (&grant.edge.bundle, verified.claims());
    let plan = Plan::new(claims, &bundle.renewal, &bundle.carriers, candidate.carrier)?;
    let (now, old_exp) = (now_ms / 1000, claims.exp_ms? / 1000);
    if now < old_exp.saturating_sub(plan.window) {
        return None;
    }
    let (started, ceiling) = span(verified, &bundle.renewal, now)?;
    let exp = now.saturating_add(plan.lifetime).min(ceiling);
    if exp <= old_exp {
        if exp == ceiling {
            record.flag("renewal_ceiling");
        }
        return None;
    }
    let minted = Key::newest(&bundle.renewal_keys, now_ms, now_ms)
        .and_then(|key| mint(grant.edge, key, verified, started, exp, Vec::new()));
    let Some(renewed) = minted.filter(|renewed| renewed.len() <= limits::TOKEN_CHARS) else {
        record.flag("renewal_failed");
        return None;
    };

    // Otherwise a window longer than the lifetime would send the player round in circles.
    let is_worth_a_redirect = exp - old_exp >= (plan.lifetime / 2).min(ceiling - old_exp);
    let headers = headers(grant, &plan, &renewed, exp - now);
    // Redirecting a segment leaves the playlist's URL as it was, so any other way is better there.
    let is_best_way = headers == Headers::default() || Format::by_name(&grant.url.path) == Some(Format::Manifest);
    let redirect = plan.redirect.filter(|_| is_worth_a_redirect && is_best_way).zip(grant.location_with(&renewed));
    if redirect.is_none() && headers == Headers::default() {
        return None;
    }
    record.flag("renewal_offered");
    if !plan.is_readable(&bundle.carriers) {
        record.flag("renewal_name_unread");
    }
    Some(Offer { headers, redirect })
}

/// When the first token started, and the latest expiry that a renewal of it may have.
pub(super) fn span(token: &VerifiedToken, policy: &Renewal, now: i64) -> Option<(i64, i64)> {
    let claims = token.claims();
    let started = claims.started_ms().map_or(now, |started| started / 1000);
    let usable_from = claims.nbf_ms.map_or(started, |nbf| started.max(nbf / 1000));
    let ceiling = usable_from
        .saturating_add(policy.ceiling.into())
        .min(started.saturating_add(token.issuer().max_lifetime.into()))
        .min(claims.get(RENEW_UNTIL).map_or(Some(i64::MAX), integer)?);
    Some((started, ceiling))
}

pub(super) fn headers(grant: &Grant, plan: &Plan, token: &str, seconds: i64) -> Headers {
    let mut headers = Headers::default();
    for name in &plan.header_names {
        headers.append(
            name,
            [token.to_owned()].into_iter().chain(plan.header_parameters.clone()).collect::<Vec<_>>().join("; "),
        );
        if !grant.edge.bundle.carriers.header.iter().any(|known| known.eq_ignore_ascii_case(name)) {
            headers.append("access-control-expose-headers", name.as_str());
        }
    }
    if let Some(name) = plan.cookie_name.as_ref().filter(|name| name.len() + token.len() < MOST_COOKIE_BYTES) {
        headers.append("set-cookie", cookie(grant, name, token, Some(seconds), &plan.cookie_parameters));
    }
    headers
}
