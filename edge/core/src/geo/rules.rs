//! Holding a viewer to a route's rights, network rules and quality map.

use serde::{Deserialize, Serialize};

use super::rights::{Rights, Window};
use super::territory::has_portability;
use super::{Action, Location};
use crate::bundle::Route;
use crate::claims::Claims;
use crate::decide::Decision;
use crate::host::Host;
use crate::reason::{Reason, Refusal};
use crate::text::{quoted, timestamp};
use crate::trace::Outcome;
use crate::url::Url;

/// What a restricted route does without the fact that it needs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Fallback {
    #[default]
    Deny,
    Allow,
}

/// A rule that can be tried in report-only mode.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Rule {
    Rights,
    Vpn,
    Quality,
}

impl<H: Host> Decision<'_, '_, H> {
    /// Each rule of the route. When explaining it goes on past a failure, so that all faults show at once.
    pub(crate) async fn apply_rules(
        &mut self,
        route: Option<&Route>,
        claims: Option<&Claims>,
        url: &Url,
    ) -> Result<(), Refusal> {
        let mut verdict = Ok(());
        if let Some(cap) = claims.and_then(|claims| claims.max_height) {
            verdict = self.rule(route, Rule::Quality, "quality", crate::quality::check(route, cap, &url.path));
        }
        let Some(route) = route else { return verdict };
        // The network first: a VPN's country is not the viewer's, and "turn it off" is advice that they can act on.
        if route.networks.strictest() != Action::Allow && (verdict.is_ok() || self.trace.is_explaining()) {
            verdict = verdict.and(self.network_rule(route).await);
        }
        if let Some(rights) = route.rights.as_ref().filter(|_| verdict.is_ok() || self.trace.is_explaining()) {
            let result = self.check_rights(route, rights, claims, url).await;
            verdict = verdict.and(self.rule(Some(route), Rule::Rights, "rights", result));
        }
        verdict
    }

    pub(crate) async fn network_rule(&mut self, route: &Route) -> Result<(), Refusal> {
        let result = self.check_network(route).await;
        self.rule(Some(route), Rule::Vpn, "vpn", result)
    }

    fn rule(
        &mut self,
        route: Option<&Route>,
        rule: Rule,
        name: &str,
        result: Result<String, Refusal>,
    ) -> Result<(), Refusal> {
        match result {
            Err(refusal) if route.is_some_and(|route| route.report_only.contains(&rule)) => {
                self.record.would_deny(refusal.reason);
                self.trace.note(name, Outcome::Pass, || {
                    format!("report only; it would refuse with `{}`: {refusal}", refusal.reason)
                });
                Ok(())
            }
            result => self.trace.check(name, result, String::clone).map(drop),
        }
    }

    async fn check_network(&mut self, route: &Route) -> Result<String, Refusal> {
        // A route that only warns has nothing to fail closed about.
        let fallback = |setting| if route.networks.strictest() == Action::Deny { setting } else { Fallback::Allow };
        let kinds = match self.location().await {
            Ok(Location { network: Some(kinds), .. }) => kinds,
            Ok(_) => {
                return self.without(
                    "network_unknown",
                    fallback(route.on_unknown),
                    Reason::Vpn.because("the kind of network is unknown"),
                );
            }
            Err(outage) => return self.without("geo_outage", fallback(route.on_outage), outage),
        };
        let Some((kind, action)) = route.networks.judge(&kinds) else { return Ok("the network is clean".into()) };
        self.record.network = Some(kind.to_string());
        match action {
            Action::Allow => Ok(format!("the network is `{kind}`, which the route allows")),
            Action::Deny => Err(Reason::Vpn.because(format!("the network is `{kind}`, which the route denies"))),
            Action::Warn => {
                self.record.flag("vpn_warning");
                self.warning = Some(kind);
                Ok(format!("the network is `{kind}`, so the app is warned"))
            }
        }
    }

    async fn check_rights(
        &mut self,
        route: &Route,
        rights: &Rights,
        claims: Option<&Claims>,
        url: &Url,
    ) -> Result<String, Refusal> {
        let (title, now) = (route.title_of(&url.path), self.request.now_ms / 1000);
        // Whatever the look-up does, a title with no rights anywhere stays refused.
        let windows = rights.windows(&title, self.host).await?;
        let location = self.location().await;
        let windows =
            windows.ok_or_else(|| Reason::Geo.because(format!("the catalogue does not list {}", quoted(&title))))?;
        let or_deny = |setting| if windows.iter().any(|window| window.is_open(now)) { setting } else { Fallback::Deny };
        let visited = match location {
            Ok(location) if location.country.is_some() => location,
            Ok(_) => {
                return self.without(
                    "country_unknown",
                    or_deny(route.on_unknown),
                    Reason::Geo.because("the viewer's country is unknown"),
                );
            }
            Err(outage) => return self.without("geo_outage", or_deny(route.on_outage), outage),
        };

        let is_abroad_in_area = |home: &&str| {
            has_portability(home)
                && visited.country.as_deref().is_some_and(|country| country != *home && has_portability(country))
        };
        let (location, travel) =
            match claims.and_then(|claims| claims.home_market(self.request.now_ms)).filter(is_abroad_in_area) {
                Some(home) => {
                    self.record.flag("portability");
                    (
                        Location { country: Some(home.into()), ..Location::default() },
                        format!(", the home market of this visitor to {}", visited.place()),
                    )
                }
                None => (visited, String::new()),
            };
        let here: Vec<_> = windows.iter().filter(|window| window.covers(&location)).collect();
        let is_open = here.iter().any(|window| window.is_open(now));
        if is_open && !self.trace.is_explaining() {
            return Ok(String::new());
        }
        let (title, place) = (quoted(&title), location.place() + &travel);
        if is_open {
            return Ok(format!("{title} is available in {place}"));
        }
        Err(Reason::Geo.because(match here.as_slice() {
            [] => format!("{title} has no rights in {place}"),
            closed => format!(
                "{title} is available in {place} only {}",
                closed.iter().map(|window| period(window)).collect::<Vec<_>>().join(" and ")
            ),
        }))
    }

    /// A fact is missing. The log says so either way.
    fn without(&mut self, flag: &'static str, fallback: Fallback, refusal: Refusal) -> Result<String, Refusal> {
        self.record.flag(flag);
        if fallback == Fallback::Allow { Ok(format!("{refusal}, and the route lets that pass")) } else { Err(refusal) }
    }
}

fn period(window: &Window) -> String {
    let ends = [("from", window.from), ("through", window.to)];
    let ends =
        ends.into_iter().filter_map(|(word, time)| Some(format!("{word} {}", timestamp(time?.saturating_mul(1000)))));
    ends.collect::<Vec<_>>().join(" ")
}
