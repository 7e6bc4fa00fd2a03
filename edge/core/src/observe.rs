//! `mode = "observe"`: the decision is made as ever and logged, and then the viewer is served whatever it was.

use crate::base::checks::{Checklist, Outcome};
use crate::base::host::Host;
use crate::base::http::Request;
use crate::base::limits;
use crate::base::reason::Refusal;
use crate::base::url::UrlParts;
use crate::config::{Cors, Edge};
use crate::decision::Decision;
use crate::log::LogRecord;
use crate::request::format::Format;
use crate::request::user_agent;
use crate::respond::forward::{self, Forward};
use crate::respond::grant::Grant;
use crate::respond::verdict::Verdict;
use crate::rules::{observing, route};

/// What becomes of a verdict on an edge that observes some of its paths.
pub(crate) fn overrule<'e, H: Host>(
    verdict: Verdict<'e, H::Body>,
    edge: &'e Edge,
    request: &'e Request,
    host: &H,
    record: &mut LogRecord,
    checks: &mut Checklist,
) -> Verdict<'e, H::Body> {
    let bundle = &edge.bundle;
    let read =
        Decision::new(edge, request, host, &mut LogRecord::new(request), &mut Checklist::new(false)).read_request();
    let (url, candidates) = read.map_or((None, Vec::new()), |(url, candidates)| (Some(url), candidates));
    let Some(observing::Observed { route, origin, is_barred }) = observing::find(bundle, url.as_ref()) else {
        return verdict;
    };
    record.observe(route, user_agent::for_log(request, &candidates));

    let requested = UrlParts::split(&request.url).map_or("", |parts| parts.target);
    let is_sendable = requested.starts_with('/') && requested.len() <= limits::URL_BYTES && !requested.contains('#');
    let (method, grant) = match (verdict, route::read_only(&request.method)) {
        (Verdict::Preflight(mut response), _) => {
            Cors::let_any_page_ask(request, &mut response.headers);
            return Verdict::Preflight(response);
        }
        (_, Err(refusal)) => return still_refused(refusal, checks),
        (Verdict::Deny(refusal, _), _) if is_barred || !is_sendable => return still_refused(refusal, checks),
        (Verdict::Deny(refusal, _), Ok(method)) => {
            record.overlook(&refusal);
            (method, None)
        }
        (Verdict::Allow(grant), Ok(method)) => (method, Some(grant)),
        (forward @ Verdict::Forward(_), _) => return forward,
    };

    let is_vouched_for = grant.is_some() || (bundle.opens_private_origins && url.is_some());
    if origin.is_bucket() && !is_vouched_for {
        record.flag("credential_withheld");
    }
    checks.note("mode", Outcome::Skipped, || {
        let credential = match (origin.has_credential(), is_vouched_for) {
            (true, false) => ", but without the origin's credential",
            _ => "",
        };
        format!("observing, so the request goes to the origin whatever the checks say{credential}")
    });
    let as_sent = forward::as_sent(request, bundle, record);
    // A viewer who cannot be cut off needs no cap. Any other is better off with the renditions that will be served.
    let is_uncapped = !origin.has_credential() || bundle.opens_private_origins;
    // Where the origin has no token to check, the edge's own answer breaks nothing, and the next request is truer to life.
    let is_left_to_edge =
        |grant: &Grant| origin.is_bucket() || (grant.token.is_some() && !as_sent.may_hold_token(&grant.url));
    match (grant, url) {
        (Some(grant), _) if is_left_to_edge(&grant) => Verdict::Allow(Box::new(Grant { is_uncapped, ..*grant })),
        (None, Some(url)) if is_vouched_for && origin.is_bucket() => {
            let (token, mark, warning) = (None, None, None);
            let grant = Grant { edge, method, url, requested, candidates, token, route, mark, warning, is_uncapped };
            Verdict::Allow(Box::new(grant))
        }
        (grant, url) => {
            let named = url.and_then(|url| Format::by_name(&url.path));
            Verdict::Forward(Box::new(Forward { edge, origin, method, as_sent, named, is_vouched_for, grant }))
        }
    }
}

fn still_refused<'e, S>(refusal: Refusal, checks: &mut Checklist) -> Verdict<'e, S> {
    checks.note("mode", Outcome::Skipped, || "observing, but the edge never passes on such a request".into());
    Verdict::Deny(refusal, None)
}
