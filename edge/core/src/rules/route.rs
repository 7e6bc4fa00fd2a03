//! Which route a request is on, and whether it only reads.

use crate::base::reason::{Reason, Refusal};
use crate::base::text::{one_of, quoted};
use crate::base::url::{NormalPath, redact};
use crate::config::Route;

/// The most specific route, or `None` where the policy has no routes.
pub(crate) fn find<'e>(routes: &'e [Route], path: &NormalPath) -> Result<Option<&'e Route>, Refusal> {
    let shown = || quoted(&redact(path.as_str()));
    match Route::serving(routes.iter(), path.decoded()) {
        Ok(route) => Ok(Some(route)),
        Err(None) if routes.is_empty() => Ok(None),
        Err(None) => {
            let known = one_of(routes.iter().map(|route| route.path.as_str()).take(8));
            Err(Reason::NoRoute.because(format!("expected a path under {known}, got {}", shown())))
        }
        Err(Some(other)) => Err(Reason::NoRoute.because(format!(
            "{} differs only in case from the route {}",
            shown(),
            quoted(other.path.as_str())
        ))),
    }
}

/// The origin trusts the edge, so no token may use it to write.
pub(crate) fn read_only(method: &str) -> Result<&'static str, Refusal> {
    let served = ["GET", "HEAD"].into_iter().find(|&served| served == method);
    served.ok_or_else(|| Reason::Method.because(format!("the edge serves `GET` and `HEAD`, got {}", quoted(method))))
}
