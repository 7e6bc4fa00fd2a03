//! `mode`, for the policy and for a route.

use catgate_core::config::{self, Bundle, Mode};
use catgate_core::text::quoted;

use super::compiler::Compiler;
use super::either::Either;
use super::settings::Route;
use crate::Result;

const MOST_LISTED: usize = 5;

impl Compiler<'_> {
    /// A marked route enforces whatever the policy's mode, since a viewer with no token cannot be marked.
    pub fn mode(&self, route: &Route) -> Result<Mode> {
        match (&route.watermark, route.mode) {
            (Some(Either::Long(_)), Some(Mode::Observe)) => Err(self.cannot_observe(route, "this route is marked")),
            (Some(Either::Long(_)), _) => Ok(Mode::Enforce),
            (_, own) => Ok(own.unwrap_or(self.file.settings.mode)),
        }
    }

    /// For a route that is not public, and lies inside `broader`.
    pub fn check_mode_inside(&self, route: &config::Route, written: &Route, broader: &config::Route) -> Result<()> {
        if written.mode == Some(Mode::Observe) && broader.watermark.is_some() && !route.unmarked {
            return Err(
                self.cannot_observe(written, &format!("this route has the mark of {}", quoted(&broader.name())))
            );
        }
        Ok(())
    }

    fn cannot_observe(&self, route: &Route, cause: &str) -> crate::Error {
        let error = self.file.mistake(&route.path, format!("{cause}, and observing would serve it with no mark"));
        error.help("take `mode` off the route, or `report_only = true` tries its other rules")
    }
}

/// What every command says of a policy that observes.
pub(super) fn warnings(bundle: &Bundle) -> Vec<String> {
    let listed = |mode| {
        let routes: Vec<_> = bundle.routes.iter().filter(|route| route.mode == mode).collect();
        let names: Vec<_> = routes.iter().take(MOST_LISTED).map(|route| quoted(&route.name())).collect();
        let more = routes.len() - names.len();
        names.join(", ") + &if more > 0 { format!(" and {more} more") } else { String::new() }
    };
    let place = match (bundle.mode, listed(Mode::Enforce), listed(Mode::Observe)) {
        _ if !bundle.observes() => return Vec::new(),
        (Mode::Observe, enforcing, _) if enforcing.is_empty() => String::new(),
        (Mode::Observe, enforcing, _) => format!(" except on {enforcing}"),
        (Mode::Enforce, _, observing) => format!(" on {observing}"),
    };
    let mut warnings = vec![format!(
        "OBSERVING, NOT ENFORCING{place}: requests with a bad token or none go to the origin, and are only logged"
    )];
    let observed = bundle.routes.iter().filter(|route| route.mode == Mode::Observe).map(Some);
    let mut observed = observed.chain((bundle.mode == Mode::Observe).then_some(None));
    if observed.any(|route| bundle.servers_of(route).any(|origin| origin.has_credential())) {
        warnings.push(match bundle.opens_private_origins {
            true => "`danger_observe_opens_private_origins` is set, so ANYONE can read a private origin through the edge",
            false => "a request that would be refused goes without the origin's credential, so a private origin still refuses it",
        }.into());
    }
    warnings
}
