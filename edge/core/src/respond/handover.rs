//! Moving a token out of a manifest's query.

use super::cookie::{MOST_COOKIE_BYTES, cookie};
use super::grant::Grant;
use crate::base::headers::Headers;
use crate::base::http::Request;
use crate::config::Handover;
use crate::log::LogRecord;
use crate::request::carrier::Carrier;

/// A manifest's query is not inherited by the URLs in it, so a token there must move: by a redirect, or to a cookie.
pub(crate) fn hand_over(
    grant: &Grant,
    request: &Request,
    extra: &mut Headers,
    record: &mut LogRecord,
) -> Option<(u16, String)> {
    let (candidate, token) = grant
        .token
        .as_ref()
        .filter(|(candidate, token)| candidate.carrier == Carrier::Query && !token.is_for_one_file())?;
    let bundle = &grant.edge.bundle;
    let is_too_long =
        |name: &String| token.is_foreign() && name.len() + candidate.url_safe().len() >= MOST_COOKIE_BYTES;
    let handover = match bundle.manifests.handover {
        Handover::Cookie if bundle.carriers.cookie.first().is_some_and(is_too_long) => Handover::Redirect,
        usual => usual,
    };
    match (handover, bundle.carriers.path.first(), bundle.carriers.cookie.first()) {
        (Handover::Redirect, Some(name), _) => {
            record.flag("handover");
            return Some((307, format!("/{name}/{}{}", candidate.url_safe(), grant.url.target())));
        }
        (Handover::Cookie, _, Some(name)) if extra.joined("set-cookie").is_none() => {
            record.flag("handover");
            let seconds = token.claims().exp_ms.map(|exp| exp.saturating_sub(request.now_ms) / 1000 + 1);
            extra.append("set-cookie", cookie(grant, name, &candidate.url_safe(), seconds, &[]));
        }
        _ => {}
    }
    None
}
