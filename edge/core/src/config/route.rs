//! Routes: which rules apply to a path, and which title it belongs to.

use serde::{Deserialize, Serialize};

use super::defaults::is_default;
use super::networks::NetworkRules;
use super::rights::Rights;
use super::watermark::marking::Watermark;
use crate::base::pattern::{Glob, NamePattern, PathPattern};
use crate::base::url::NormalPath;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Route {
    pub path: PathPattern,
    /// In lower case, with no port or final dot. With none, the route is on every host.
    #[serde(default, skip_serializing_if = "is_default")]
    pub host: Option<String>,
    /// One of the bundle's `origins`, in place of the default.
    #[serde(default, skip_serializing_if = "is_default")]
    pub origin: Option<String>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub mode: Mode,
    #[serde(default, skip_serializing_if = "is_default")]
    pub public: bool,
    /// The content id, where `{1}`, `{2}` and so on are what each `*` of the path matched.
    #[serde(default, skip_serializing_if = "is_default")]
    pub title: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub watermark: Option<Watermark>,
    /// The policy says `watermark = false`, so a broader route's mark does not reach in here.
    #[serde(default, skip_serializing_if = "is_default")]
    pub unmarked: bool,
    #[serde(default, skip_serializing_if = "is_default")]
    pub rights: Option<Rights>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub networks: NetworkRules,
    /// When the look-up knows nothing.
    #[serde(default, skip_serializing_if = "is_default")]
    pub on_unknown: Fallback,
    /// When it fails.
    #[serde(default, skip_serializing_if = "is_default")]
    pub on_outage: Fallback,
    /// The height of each rendition, in lines.
    #[serde(default, skip_serializing_if = "is_default")]
    pub heights: Vec<(NamePattern, u32)>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub report_only: Vec<Rule>,
}

impl Route {
    /// Its path, after its host if it has one. No two routes have the same.
    pub fn name(&self) -> String {
        [self.host.as_deref().unwrap_or_default(), self.path.as_str()].concat()
    }

    /// `host` has no port.
    pub fn is_on(&self, host: &str) -> bool {
        self.host.as_ref().is_none_or(|own| own.eq_ignore_ascii_case(host.strip_suffix('.').unwrap_or(host)))
    }

    pub fn title_of(&self, path: &NormalPath) -> String {
        self.title_of_decoded(path.decoded())
    }

    pub fn title_of_decoded(&self, decoded: &str) -> String {
        let captures = self.path.captures(decoded);
        let (Glob(pieces), stars) = self.title_parts();
        let filled = stars.iter().map(|&star| captures.get(star).copied().unwrap_or_default()).chain([""]);
        pieces.iter().zip(filled).flat_map(|(piece, captured)| [piece, captured]).collect()
    }

    /// Whether a token's `max_height` is enforced here.
    pub(crate) fn caps_quality(&self) -> bool {
        !self.public && !self.report_only.contains(&Rule::Quality)
    }

    pub fn could_have_title(&self, title: &str) -> bool {
        self.title_parts().0.matches(title)
    }

    /// The decoded URL path of a title's folder. `None` where the title does not fix every `*` of the route.
    pub fn folder_of(&self, title: &str) -> Option<String> {
        let captures: Vec<_> = self.stars_in(title)?.into_iter().collect::<Option<_>>()?;
        Some(self.path.fill(&captures))
    }

    /// What each `*` of the route stands for in a title's folder, where the title says.
    pub fn stars_in<'t>(&self, title: &'t str) -> Option<Vec<Option<&'t str>>> {
        let (glob, stars) = self.title_parts();
        let in_title = glob.captures(title)?;
        let captured = |star| in_title.get(stars.iter().position(|&other| other == star)?).copied();
        let is_name = |text: &&str| !text.contains(['/', '\\']) && *text != "..";
        in_title.iter().all(is_name).then(|| (0..self.path.stars()).map(captured).collect())
    }

    /// The one of `routes`, which are one host's and most specific first, that serves a decoded path. The error has any route from
    /// which the path differs only in case.
    pub fn serving<'r>(
        routes: impl Iterator<Item = &'r Self> + Clone,
        decoded: &str,
    ) -> Result<&'r Self, Option<&'r Self>> {
        let route = routes.clone().find(|route| route.path.covers_decoded(decoded)).ok_or(None)?;
        // On an origin that ignores case, `/VOD/…` would otherwise reach the files of `/vod/` through a laxer route.
        let mut narrower = routes.take_while(|other| other.path.specificity() > route.path.specificity());
        narrower.find(|other| other.path.covers_ignoring_case(decoded)).map_or(Ok(route), |other| Err(Some(other)))
    }

    /// The title's literal pieces, and between each two the index of a star.
    fn title_parts(&self) -> (Glob, Vec<usize>) {
        let mut parts = self.title.split(['{', '}']);
        let (mut pieces, mut stars) = (Vec::new(), Vec::new());
        while let Some(piece) = parts.next() {
            pieces.push(piece.to_owned());
            stars.extend(parts.next().map(|number| number.parse::<usize>().unwrap_or_default().wrapping_sub(1)));
        }
        (Glob(pieces), stars)
    }
}

/// Whether a refusal is carried out, or only logged.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Mode {
    #[default]
    Enforce,
    Observe,
}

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
