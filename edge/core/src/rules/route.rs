//! Which route a request is on, and whether it only reads.

use crate::base::reason::{Reason, Refusal};
use crate::base::text::{one_of, quoted};
use crate::base::url::redact;
use crate::config::Route;
use crate::request::url::Url;

/// The most specific route, or `None` where the policy has no routes.
pub(crate) fn find<'e>(routes: &'e [Route], url: &Url) -> Result<Option<&'e Route>, Refusal> {
    let (host, path) = (url.site.host.as_str(), &url.path);
    let shown = || quoted(&redact(path.as_str()));
    match Route::serving(routes.iter().filter(|route| route.is_on(host)), path.decoded()) {
        Ok(route) => Ok(Some(route)),
        Err(None) if routes.is_empty() => Ok(None),
        Err(None) => {
            let known = one_of(routes.iter().map(Route::name).take(8));
            let has_hosts = routes.iter().any(|route| route.host.is_some());
            let on = if has_hosts { format!(" on {}", quoted(&redact(host))) } else { String::new() };
            Err(Reason::NoRoute.because(format!("expected a path under {known}, got {}{on}", shown())))
        }
        Err(Some(other)) => Err(Reason::NoRoute.because(format!(
            "{} differs only in case from the route {}",
            shown(),
            quoted(&other.name())
        ))),
    }
}

/// The origin trusts the edge, so no token may use it to write.
pub(crate) fn read_only(method: &str) -> Result<&'static str, Refusal> {
    let served = ["GET", "HEAD"].into_iter().find(|&served| served == method);
    served.ok_or_else(|| Reason::Method.because(format!("the edge serves `GET` and `HEAD`, got {}", quoted(method))))
}
