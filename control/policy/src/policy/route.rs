//! The `[[route]]` tables.

use std::cmp::Reverse;
use std::collections::HashSet;

use catgate_core::config::{self, Action, Carriers, Mode, NetworkRules, Rights, Rule};
use catgate_core::location::NetworkKind;
use catgate_core::pattern::PathPattern;

use super::compiler::Compiler;
use super::either::Either;
use super::index::PrefixIndex;
use super::settings::{Networks, Route, Text};
use crate::Result;
use crate::catalogue::{Catalogue, Offer};
use crate::files::to_json;

impl From<Networks> for NetworkRules {
    fn from(Networks { vpn, tor, hosting, proxy, relay }: Networks) -> Self {
        use NetworkKind::*;
        let actions = [
            (Vpn, vpn),
            (Tor, tor.unwrap_or(vpn)),
            (Hosting, hosting.unwrap_or(vpn)),
            (Proxy, proxy.unwrap_or(vpn)),
            (Relay, relay),
        ];
        Self(actions.into_iter().filter(|&(_, action)| action != Action::Allow).collect())
    }
}

impl Compiler<'_> {
    pub fn routes(&mut self, carriers: &Carriers) -> Result<Vec<config::Route>> {
        let (mut routes, mut paths) = (Vec::<config::Route>::new(), HashSet::new());
        for written in &self.file.settings.route {
            let route = self.route(written)?;
            if !paths.insert(route.name()) {
                return Err(self.file.mistake(&written.path, "an earlier route has the same path"));
            }
            if let Some(name) = carriers.path.iter().find(|name| route.path.as_str().split('/').nth(1) == Some(name)) {
                let error = self.file.mistake(
                    &written.path,
                    format!("`/{name}/` introduces a token, so no request can reach this route"),
                );
                return Err(
                    error.help("routes match the path after the token; `path` under [token] renames the prefix")
                );
            }
            routes.push(route);
        }
        let index = PrefixIndex::new(routes.iter().map(|route| &route.path));
        for (route, written) in routes.iter().zip(&self.file.settings.route).filter(|(route, _)| !route.public) {
            let nearby = index.candidates(&route.path.fill(&[])).into_iter().map(|number| &routes[number]);
            let shares_host = |other: &config::Route| route.host.as_ref().is_none_or(|host| other.is_on(host));
            for broader in nearby.filter(|broader| broader.path.is_above(&route.path) && shares_host(broader)) {
                self.check_mode_inside(route, written, broader)?;
                let is_opened = route.mode == Mode::Observe && written.mode.is_none() && broader.watermark.is_none();
                let lost = [
                    ("mode", broader.mode == Mode::Enforce && is_opened),
                    ("origin", broader.origin.is_some() && route.origin.is_none()),
                    ("rights", broader.rights.is_some() && route.rights.is_none()),
                    ("vpn", broader.networks.strictest() != Action::Allow && written.vpn.is_none()),
                ];
                self.warnings.extend(lost.iter().filter(|(_, is_lost)| *is_lost).map(|(rule, _)| {
                    format!(
                        "route `{}` is inside `{}` and does not inherit its `{rule}`: set it there too",
                        route.name(),
                        broader.name()
                    )
                }));
            }
        }
        // So that a broad route listed first cannot open up a stricter one below it.
        routes.sort_by_key(|route| Reverse((route.path.specificity(), route.host.is_some())));
        Ok(routes)
    }

    fn route(&mut self, route: &Route) -> Result<config::Route> {
        let path = PathPattern::parse(route.path.get_ref())
            .map_err(|refusal| self.file.locate(refusal.into(), &route.path))?;
        let watermark = match &route.watermark {
            None | Some(Either::Short(false)) => None,
            Some(Either::Short(true)) => {
                return Err(self.file.mistake(&route.path, "`watermark` takes a table, or `false`"));
            }
            Some(Either::Long(_)) if route.public => {
                return Err(self.file.mistake(&route.path, "a public route has no viewer to mark"));
            }
            Some(Either::Long(watermark)) => Some(self.watermark(watermark)?),
        };
        if route.rights.is_none() && (route.platform.is_some() || !route.monetization.is_empty()) {
            return Err(self.file.mistake(
                &route.path,
                "`monetization` and `platform` choose among rights, and this route has no `rights`",
            ));
        }
        let offer = Offer { monetization: route.monetization.clone(), platform: route.platform.clone() };
        let needs_title = watermark.is_some() || route.rights.is_some();
        let host = route.host.as_ref().map(|host| self.host(host)).transpose()?;
        if route.title.is_some() {
            let name = [host.as_deref().unwrap_or_default(), path.as_str()].concat();
            match self.title(route, &path) {
                Ok(title) => drop(self.route_titles.insert(name, title)),
                Err(error) if needs_title => return Err(error),
                Err(error) => self.warnings.push(format!("the `title` of route `{name}` is ignored: {error}")),
            }
        }
        Ok(config::Route {
            title: if needs_title { self.title(route, &path)? } else { String::new() },
            host,
            origin: route.origin.as_ref().map(|name| name.get_ref().clone()),
            mode: self.mode(route)?,
            public: route.public,
            unmarked: matches!(route.watermark, Some(Either::Short(false))),
            rights: route.rights.as_ref().map(|name| self.rights(name, &offer)).transpose()?,
            networks: match route.vpn {
                None => NetworkRules::default(),
                Some(Either::Short(vpn)) => Networks { vpn, ..Networks::default() }.into(),
                Some(Either::Long(networks)) => networks.into(),
            },
            on_unknown: route.on_unknown,
            on_outage: route.on_outage,
            heights: route
                .heights
                .iter()
                .map(|(pattern, &height)| Ok((self.name_pattern(pattern)?, height)))
                .collect::<Result<_>>()?,
            report_only: match &route.report_only {
                None | Some(Either::Short(false)) => Vec::new(),
                Some(Either::Short(true)) => vec![Rule::Rights, Rule::Vpn, Rule::Quality],
                Some(Either::Long(rules)) => rules.clone(),
            },
            watermark,
            path,
        })
    }

    fn rights(&mut self, file: &Text, offer: &Offer) -> Result<Rights> {
        let name = to_json(&(file.get_ref(), offer));
        if let Some(rights) = self.rights.get(&name) {
            return Ok(rights.clone());
        }
        let catalogue = self.read(file, |path| Catalogue::read(path, offer))?;
        let (rights, entries) = Rights::shard(&name, &catalogue.titles);
        self.warnings.extend(catalogue.warnings);
        self.data.extend(entries);
        self.rights.insert(name, rights.clone());
        Ok(rights)
    }

    fn title(&self, route: &Route, path: &PathPattern) -> Result<String> {
        let Some(title) = &route.title else {
            return match (path.stars(), path.as_str().split('/').rfind(|name| !name.is_empty())) {
                (1, _) => Ok("{1}".into()),
                (0, Some(folder)) => {
                    Ok(percent_encoding::percent_decode_str(folder).decode_utf8_lossy().replace(['{', '}'], ""))
                }
                _ => Err(self
                    .file
                    .mistake(&route.path, "it is unclear which part of this path is the title")
                    .help(r#"say so, as in `title = "{1}"`"#)),
            };
        };
        let without_stars =
            (1..=path.stars()).fold(title.get_ref().clone(), |rest, star| rest.replace(&format!("{{{star}}}"), "*"));
        if without_stars.is_empty() || without_stars.contains(['{', '}']) {
            let message = format!(
                "expected text in which `{{1}}`, `{{2}}`… stand for the path's stars, of which it has {}",
                path.stars()
            );
            return Err(self.file.mistake(title, message));
        }
        Ok(title.get_ref().clone())
    }
}
