//! Which title a mint is for.

use catgate_control::reach::Reach;
use catgate_core::config::Route;
use catgate_core::pattern::PathPattern;
use catgate_core::url::NormalPath;

use super::request::{MintRequest, bad_member, check_id};
use crate::base::ApiResult;
use crate::state::Loaded;

impl MintRequest {
    /// The one given, or else the one that the only path names.
    pub(super) fn title(&self, loaded: &Loaded, reach: &Reach) -> ApiResult<String> {
        let title = match (&self.title, self.paths.as_slice()) {
            (Some(title), _) => Some(title.clone()),
            (None, [path]) if !loaded.issuer.paths.is_regex(path) => {
                title_at(&loaded.policy.bundle.routes, &folder_of(path)?).map(|named| {
                    // A route's own `title` is better than a folder's name, but a viewer's `mark` must not change.
                    match <[String; 1]>::try_from(Vec::from_iter(reach.titles(&named))) {
                        Ok([only]) if only != named && !reach.is_marked() => only,
                        _ => named,
                    }
                })
            }
            (None, _) => None,
        };
        let title = title.ok_or_else(|| bad_member("title", "these `paths` do not spell one title: give `title`"))?;
        check_id("title", &title).map(|()| title)
    }
}

fn folder_of(prefix: &str) -> ApiResult<NormalPath> {
    let folder = PathPattern::parse(prefix)
        .and_then(|path| NormalPath::parse(&format!("{}/", path.as_str().trim_end_matches('/'))));
    folder.map_err(|refusal| bad_member("paths", refusal.detail))
}

/// One of the folder's names, decoded, so that neither its spelling nor a deeper path changes a pseudonym.
fn title_at(routes: &[Route], folder: &NormalPath) -> Option<String> {
    let mut names = folder.decoded().split('/').filter(|name| !name.is_empty());
    let covering = || routes.iter().filter(|route| route.path.covers(folder));
    let name = if let Some(titled) = covering().find(|route| !route.title.is_empty()) {
        names.find(|name| titled.folder_of(name).is_some_and(|its| folder.decoded().starts_with(&its)))
    } else if let Some(starred) = covering().find(|route| route.path.stars() > 0) {
        let above_last_star = starred.path.as_str().rsplit_once('*')?.0;
        names.nth(above_last_star.matches('/').count() - 1)
    } else {
        names.next_back()
    };
    name.map(String::from)
}
