//! Renewing a token at the edge, for players that cannot fetch a new one.

mod catr;
pub(crate) mod token;

use serde::{Deserialize, Serialize};

use self::catr::Plan;
use crate::bundle::{Key, is_default};
use crate::claims::label::RENEW_UNTIL;
use crate::decide::Grant;
use crate::http::Headers;
use crate::limits;
use crate::log::LogRecord;
use crate::manifest::Format;
use crate::token::value::integer;

/// Browsers drop a larger cookie.
const MOST_COOKIE_BYTES: usize = 4096;
/// They ignore a longer `Path`.
const MOST_COOKIE_PATH_BYTES: usize = 1024;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Renewal {
    /// How a token without `catr` is renewed. With none, it is not.
    #[serde(skip_serializing_if = "is_default")]
    pub by: Vec<Delivery>,
    /// Seconds that a renewed token lives.
    pub lifetime: u32,
    /// Seconds before expiry at which renewal starts.
    pub window: u32,
    /// Seconds from the first token's start to the last expiry, with `catr` or without.
    pub ceiling: u32,
}

impl Default for Renewal {
    fn default() -> Self {
        Self { by: Vec::new(), lifetime: 300, window: 150, ceiling: 6 * 3600 }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Delivery {
    Header,
    Cookie,
    Redirect,
}

/// A renewed token, ready to send.
#[derive(Default)]
pub(crate) struct Offer {
    pub headers: Headers,
    /// A status and a location, in place of the content.
    pub redirect: Option<(u16, String)>,
}

/// The offer for this response, if a renewal is due. Nothing here can refuse a request.
pub(crate) fn offer(grant: &Grant, now_ms: i64, record: &mut LogRecord) -> Option<Offer> {
    let (candidate, verified) = grant.token.as_ref()?;
    let (bundle, claims) = (&grant.edge.bundle, verified.claims());
    let plan = Plan::new(claims, &bundle.renewal, &bundle.carriers, candidate.carrier)?;
    let (now, old_exp) = (now_ms / 1000, claims.exp_ms? / 1000);
    if now < old_exp.saturating_sub(plan.window) {
        return None;
    }
    let started = claims.started_ms().map_or(now, |started| started / 1000);
    let usable_from = claims.nbf_ms.map_or(started, |nbf| started.max(nbf / 1000));
    let ceiling = usable_from
        .saturating_add(bundle.renewal.ceiling.into())
        .min(started.saturating_add(verified.issuer().max_lifetime.into()))
        .min(claims.get(RENEW_UNTIL).map_or(Some(i64::MAX), integer)?);
    let exp = now.saturating_add(plan.lifetime).min(ceiling);
    if exp <= old_exp {
        if exp == ceiling {
            record.flag("renewal_ceiling");
        }
        return None;
    }
    let minted = Key::newest(&bundle.renewal_keys, now_ms, now_ms)
        .and_then(|key| token::mint(grant.edge, key, verified, started, exp));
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

fn headers(grant: &Grant, plan: &Plan, token: &str, seconds: i64) -> Headers {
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

/// A `Set-Cookie` value. The issuer's `parameters` take the place of ours of the same name.
pub(crate) fn cookie(grant: &Grant, name: &str, token: &str, seconds: Option<i64>, parameters: &[String]) -> String {
    // As narrow as can be, so that two titles in one browser do not overwrite each other's token.
    let path = grant.path_prefix().map_or_else(|| grant.title_folder().into(), |prefix| prefix + "/");
    // Browsers compare it byte for byte with the URL as the player spells it.
    let fits = grant.requested.starts_with(&path) && path.len() <= MOST_COOKIE_PATH_BYTES;
    let mut ours = vec![format!("Path={}", if fits { &path } else { "/" }), "HttpOnly".into()];
    ours.extend(seconds.map(|seconds| format!("Max-Age={seconds}")));
    if grant.url.site.scheme == "https" {
        // `Partitioned` keeps it working where third-party cookies are blocked.
        ours.extend(["Secure", "SameSite=None", "Partitioned"].map(String::from));
    }
    let key = |attribute: &str| attribute.split('=').next().unwrap_or_default().trim().to_ascii_lowercase();
    ours.retain(|attribute| !parameters.iter().any(|theirs| key(theirs) == key(attribute)));
    [vec![format!("{name}={token}")], ours, parameters.to_vec()].concat().join("; ")
}
