//! What a policy says about marking one title.

use catgate_control::policy::Policy;
use catgate_control::{Error, Result};
use catgate_core::config::{Bias, Route, Watermark};
use catgate_core::text::{one_of, quoted};
use catgate_core::watermark::TitleKey;
use catgate_media::MarkedTitle;

use super::search::Marking;

pub struct Title<'a> {
    pub name: &'a str,
    pub route: &'a Route,
    pub watermark: &'a Watermark,
    policy: &'a Policy,
}

impl<'a> Title<'a> {
    /// `route` is the path, perhaps after the host, of one of the policy's routes, where several could serve the title.
    pub fn find(policy: &'a Policy, name: &'a str, route: Option<&str>) -> Result<Self> {
        let marked = || policy.bundle.routes.iter().filter_map(|route| Some((route, route.watermark.as_ref()?)));
        if marked().next().is_none() {
            return Err(Error::new("no route of the policy has a `[route.watermark]` table")
                .help("trace with the policy that served the title"));
        }
        let is_chosen = |path: &str| route.is_none_or(|chosen| chosen.trim_matches('/') == path.trim_matches('/'));
        let fits = |route: &Route| {
            route.could_have_title(name) && (is_chosen(route.path.as_str()) || is_chosen(&route.name()))
        };
        let fitting: Vec<_> = marked().filter(|(route, _)| fits(route)).collect();
        let Some(&(first, watermark)) = fitting.first() else {
            let on = route.map(|route| format!(" at {}", quoted(route))).unwrap_or_default();
            return Err(Error::new(format!("no marked route{on} has a title such as {}", quoted(name))).help(format!(
                "the title is as the log's `watermark.title` has it, on {}",
                one_of(marked().map(|(route, _)| route.name()))
            )));
        };
        // Where several routes could serve it, an origin folder shows which one does.
        let has_folder = |route: &Route| {
            let folder = policy.origin_folder(route).zip(route.folder_of(name));
            folder.is_some_and(|(origin, folder)| origin.join(folder.trim_start_matches('/')).is_dir())
        };
        let (route, watermark) =
            fitting.iter().copied().find(|(route, _)| has_folder(route)).unwrap_or((first, watermark));
        Ok(Self { name, route, watermark, policy })
    }

    pub fn marked(&self) -> MarkedTitle<'a> {
        MarkedTitle { name: self.name, route: self.route, watermark: self.watermark }
    }

    pub fn kids(&self) -> Vec<&'a str> {
        self.policy.bundle.watermark_keys.iter().map(|key| key.kid.as_str()).collect()
    }

    /// The other marked routes that could serve the title, and that number its segments in another way.
    pub(super) fn rivals(&self, number: u64) -> Vec<String> {
        let differs = |other: &Watermark| other.position_of_number(number) != self.watermark.position_of_number(number);
        let routes = self.policy.bundle.routes.iter();
        let rivals =
            routes.filter(|route| route.could_have_title(self.name) && route.watermark.as_ref().is_some_and(differs));
        rivals.map(Route::name).collect()
    }

    /// The biases of every route that could serve the title.
    pub(super) fn biases(&self) -> Vec<Bias> {
        let routes = self.policy.bundle.routes.iter().filter(|route| route.could_have_title(self.name));
        routes.filter_map(|route| Some(route.watermark.as_ref()?.bias)).collect()
    }

    /// Each pair of key and bias that is `wanted`, oldest key first. Retired keys count.
    pub fn markings(&self, wanted: impl Fn(&str, Bias) -> bool) -> Vec<Marking> {
        let mut keys: Vec<_> = self.policy.bundle.watermark_keys.iter().collect();
        keys.sort_by_key(|key| key.nbf);
        let pairs = keys.into_iter().flat_map(|key| [(key, Bias::Uniform), (key, Bias::ThreeLevel)]);
        let markings = pairs.filter(|(key, bias)| wanted(&key.kid, *bias)).filter_map(|(key, bias)| {
            let secret = self.policy.secrets.get(key.secret_id()?)?;
            Some(Marking { kid: key.kid.clone(), key: TitleKey::new(&secret, self.name), bias })
        });
        markings.collect()
    }
}
